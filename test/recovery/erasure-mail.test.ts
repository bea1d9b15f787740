// An erased shipment gets no further mail, and no other shipment's mail waits for that.
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { erasureOf } from '../../services/shipping/shipment.ts';
import { shipments } from '../../shared/contracts/events.ts';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { encode } from '../../shared/messaging/envelope.ts';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { eventsOf, publish } from '../support/events.ts';
import { mail } from '../support/mails.ts';
import { startSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

let system;
beforeAll(async () => void (system = await startSystem()));
afterEach(() => void (system.smtp.onRecipient = async () => {}));
afterAll(() => system.close());

const isDone = ({ attributes }) => attributes['waybill.verdict'] === 'done';
const depthOf = async (queue) => (await system.channel.checkQueue(`tracking.${queue}`)).messageCount;
const erasure = (number = randomShipmentNumber(18)) => erasureOf('default', number, new Date());
const asksShipping = (trace) => trace.spans().some(({ name }) => name === 'GET /api/shipments/:number');

function statusEvent(ageMs, number) {
  const [, event] = eventsOf(['Dispatched']).events;
  event.time = event.data.occurredAt = new Date(Date.now() - ageMs).toISOString();
  event.data.number = number ?? event.data.number;
  return event;
}

test('an ordinary mail makes no call to shipping', async () => {
  const { trace, ended } = await mail(system);
  await ended('done');
  expect(asksShipping(trace)).toBe(false);
});

test('a mail that the server has not yet been handed is stopped by the erasure', async () => {
  const [asked, release] = [Promise.withResolvers(), Promise.withResolvers()];
  system.smtp.onRecipient = () => (asked.resolve(), release.promise);
  const { number, ended } = await mail(system);
  await asked.promise;
  await traceOf(system, await system.erase(number)).span('tracking.erasures', isDone);
  release.resolve();

  await ended('done');
  expect(system.smtp.about(number)).toEqual([]);
});

test('a mail whose claim reaches MongoDB in one batch with the erasure is not sent', async () => {
  const release = Promise.withResolvers();
  system.smtp.onRecipient = () => release.promise;
  const event = statusEvent(-5000);
  const { number } = event.data;

  // Junk needs no MongoDB. Once it is logged as a dead letter, the message ahead of it has reached its handler.
  async function hasBegun(queue) {
    const junk = () => system.tracking.logs().filter(({ message }) => message.startsWith('Dead letter')).length;
    const before = junk();
    system.channel.sendToQueue(`tracking.${queue}`, Buffer.from('junk'));
    await until('the junk is logged', () => junk() > before);
  }

  // The first write is held on its way, so that the other two gather behind it.
  system.proxies.mongo.stall();
  const traces = [];
  for (const [one, queue] of [
    [erasure(), 'erasures'],
    [event, 'mail'],
    [erasure(number), 'erasures'],
  ]) {
    traces.push(traceOf(system, await publish(system, one)));
    await hasBegun(queue);
  }
  system.proxies.mongo.restore();
  await traces[2].span('tracking.erasures', isDone);
  release.resolve();

  await traces[1].span('tracking.mail', isDone);
  expect(system.smtp.about(number)).toEqual([]);
});

test('a mail that is over 30 s old is not sent if shipping knows of an erasure that tracking has not heard of', async () => {
  const { number } = await system.create();
  await system.shipments.replaceOne({ _id: number }, { orderId: number, erasedAt: new Date().toISOString() });
  const { content, options } = encode(shipments, statusEvent(31_000, number), {});
  system.channel.sendToQueue('tracking.mail', content, options);

  const skipped = `Skipped the Dispatched mail of shipment ${number}: the shipment was erased`;
  await until('it is skipped', () => system.tracking.logs().some(({ message }) => message === skipped));
});

test('while shipping is silent, the ledger decides about a late mail', async () => {
  const [kept, erased] = [statusEvent(31_000), statusEvent(31_000)];
  await traceOf(system, await publish(system, erasure(erased.data.number))).span('tracking.erasures', isDone);
  system.proxies.shipping.stall();
  for (const event of [kept, erased]) await traceOf(system, await publish(system, event)).span('tracking.mail', isDone);
  system.proxies.shipping.restore();

  expect([kept, erased].map(({ data }) => system.smtp.about(data.number).length)).toEqual([1, 0]);
});

test('behind 15,000 erasures, an erased shipment gets no queued mail, and the other mails do not wait', async () => {
  await system.tracking.stop();
  for (let at = 0; at < 15_000; at++) {
    const { content, options } = encode(shipments, erasure(), {});
    system.channel.sendToQueue('tracking.erasures', content, options);
  }
  await system.channel.waitForConfirms();
  const erased = await mail(system);
  const others = [];
  while (others.length < 99) others.push(...(await times(9, () => mail(system))));
  await until('the mails are queued', async () => (await depthOf('mail')) === 100);
  await system.erase(erased.number);
  await system.tracking.start();

  await Promise.all([erased.ended('done'), ...others.map(({ number }) => system.mailed(number))]);
  expect(system.smtp.about(erased.number)).toEqual([]);
  expect(await depthOf('erasures')).toBeGreaterThan(7500);
});
