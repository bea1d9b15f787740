// A resync goes on through whatever interrupts it.
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { until } from '../../shared/testing/until.ts';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';
import { longTracking } from '../support/long-history.ts';
import { service, WAYBILL } from '../support/service.ts';
import { startSystem } from '../support/system.ts';
import { peakMiB } from '../support/usage.ts';

let system, template;
beforeAll(async () => {
  system = await startSystem({ OTEL_METRIC_EXPORT_INTERVAL: '500', OTEL_METRIC_EXPORT_TIMEOUT: '500' });
  const { number } = await system.create();
  await system.tracked(number);
  template = { ...(await system.shipments.findOne({ _id: number })), outbox: [] };
});
afterEach(async () => {
  for (const proxy of Object.values(system.proxies)) proxy.restore();
  await Promise.all([system.shipping.is('ready'), system.tracking.is('ready')]);
});
afterAll(() => system.close());

/** Leaves shipping with this many shipments, and tracking with none. */
async function fill(count) {
  await Promise.all([system.shipments.deleteMany({}), system.trackings.deleteMany({})]);
  const numbers = Array.from({ length: count }, () => randomShipmentNumber(18));
  if (count > 0) await system.shipments.insertMany(numbers.map((_id) => ({ ...template, _id, orderId: _id })));
  return numbers;
}

async function startResync(args, env = {}) {
  const { SHIPPING_URL, RABBITMQ_URL } = system.tracking.env;
  const command = await service([WAYBILL, 'resync', ...args], { SHIPPING_URL, RABBITMQ_URL, ...env });
  command.spawn();
  const ended = command.exited.then((code) => ({ code, output: command.output.join('\n') }));
  return { ...command, ended };
}

/** A proxy for the command alone. */
async function wayToRabbit() {
  const url = new URL(system.amqpUrl);
  const way = await startProxy({ host: url.hostname, port: Number(url.port) });
  onTestFinished(way.close);
  return { way, RABBITMQ_URL: Object.assign(url, { hostname: '127.0.0.1', port: way.port }).href };
}

/** Slows tracking down, and waits until it is in the middle of its work. */
async function inTheMiddle(atLeast) {
  system.proxies.shipping.delay(100);
  await until('tracking is at work', async () => (await system.trackings.countDocuments()) >= atLeast, 60_000);
}

test('when MongoDB was away in the middle of a page, the count says "at least"', async () => {
  // A resync is not traced, so its failed attempts show only in a metric.
  const hasFailed = () =>
    system.telemetry
      .metrics()
      .some(({ name, attributes }) => name === 'messaging.client.consumed.messages' && attributes['error.type']);
  await fill(190);
  const { ended } = await startResync(['--all']);
  await inTheMiddle(20);
  system.proxies.mongo.refuse();
  await until('the page is interrupted', hasFailed);
  system.proxies.mongo.restore();
  system.proxies.shipping.restore();

  expect((await ended).output).toMatch(/In tracking, (190|at least \d+) corrected/);
  expect(await system.trackings.countDocuments()).toBe(190);
});

test('it carries on through a reset of RabbitMQ and a restart of each service', async () => {
  await fill(2100);
  const { ended } = await startResync(['--all']);
  await inTheMiddle(1);
  system.proxies.rabbit.cut();
  await inTheMiddle((await system.trackings.countDocuments()) + 20);
  await Promise.all([system.shipping.stop('SIGKILL'), system.tracking.stop('SIGKILL')]);
  system.proxies.shipping.restore();
  await Promise.all([system.shipping.start(), system.tracking.start()]);

  expect(await ended).toEqual({ code: 0, output: expect.stringContaining('Resynced 2100 shipments') });
  expect(await system.trackings.countDocuments()).toBe(2100);
  expect((await system.channel.checkQueue('tracking.resync')).messageCount).toBe(0);
});

test('it asks again for a page whose report came while it was away', async () => {
  await fill(40);
  const { RABBITMQ_URL, way } = await wayToRabbit();
  const pagesDone = () => system.tracking.logs().filter(({ message }) => message.startsWith('Resynced 40 ')).length;
  system.proxies.shipping.refuse();
  const { ended, output } = await startResync(['--all'], { RABBITMQ_URL, SHIPPING_URL: system.shipping.url });
  await until('the page is sent', () => output.includes('40 sent, 0 checked ...'));
  way.refuse();
  system.proxies.shipping.restore();
  await until('tracking has done it', () => pagesDone() === 1);
  way.restore();

  expect(await ended).toEqual({ code: 0, output: expect.stringContaining('Resynced 40 shipments') });
  expect(await system.trackings.countDocuments()).toBe(40);
});

test('a reconnect does not repeat the pages that are still queued', async () => {
  await fill(350);
  const { RABBITMQ_URL, way } = await wayToRabbit();
  const queued = async () => (await system.channel.checkQueue('tracking.resync')).messageCount;
  system.proxies.shipping.refuse();
  const { ended, output } = await startResync(['--all'], { RABBITMQ_URL, SHIPPING_URL: system.shipping.url });
  // A page whose confirm is lost is rightly sent again.
  await until('the last page is confirmed', () => output.some((line) => line.startsWith('350 sent')));
  // Tracking holds one page: the first of these seven, or a repeat from the run before.
  const waiting = await queued();
  expect([6, 7]).toContain(waiting);
  way.cut();
  const lines = output.length;
  await until('the command has gone on for a while', () => output.length > lines + 1);
  expect(await queued()).toBe(waiting);
  system.proxies.shipping.restore();

  expect(await ended).toEqual({ code: 0, output: expect.stringContaining('Resynced 350 shipments') });
});

test('a command that is killed leaves no queue that later reports must go to', async () => {
  let isReturned = false;
  const channel = system.channel.on('return', () => (isReturned = true));
  await fill(150);
  const command = await startResync(['--all']);
  await inTheMiddle(1);
  await command.stop('SIGKILL');

  await until('a report reaches no queue', () => {
    channel.publish('tracking.resyncs', 'resync.done', Buffer.from('{}'), { mandatory: true });
    return isReturned;
  });
  system.proxies.shipping.restore();
  expect((await (await startResync(['--all'])).ended).output).toContain('Resynced 150 shipments');
});

test('it waits for a tracking that is away at its start, which logs what must be erased again', async () => {
  const [number] = await fill(1);
  await system.trackings.insertOne({ _id: number, formatVersion: 1, erased: true, history: {} });
  system.proxies.rabbit.refuse();
  await until('tracking is away', async () => !(await system.channel.checkQueue('tracking.resync')).consumerCount);
  const { ended, output } = await startResync(['--all'], { RABBITMQ_URL: system.amqpUrl });
  await until('the command has waited, or ended', () => output.length > 1);
  system.proxies.rabbit.restore();

  const line = `Shipment ${number} was erased, but shipping has it again`;
  expect(await ended).toEqual({ code: 0, output: expect.stringContaining(line) });
  await until('tracking logs it', () => system.tracking.logs().some(({ message }) => message === line));
});

test('it leaves a shipment that began after its request to the events', async () => {
  await fill(0);
  const [lost, newer] = [longTracking(1), longTracking(1)];
  newer.history[1].occurredAt = new Date(Date.now() + 3_600_000).toISOString();
  await system.trackings.insertMany([lost, newer]);

  expect((await (await startResync(['--all'])).ended).output).toContain('1 removed');
  expect(await system.trackings.findOne({ _id: newer._id })).toEqual(newer);
});

test('it gives up after a minute with no progress', async () => {
  await fill(1);
  system.proxies.shipping.stall();
  const clock = 'const now = performance.now.bind(performance); performance.now = () => now() * 8';
  const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(clock)}`;
  const { ended } = await startResync(['--all'], { SHIPPING_URL: system.shipping.url, NODE_OPTIONS });

  expect(await ended).toEqual({ code: 1, output: expect.stringContaining('a minute with no progress') });
});

test('--since passes over 200 of the longest histories without loading them', async () => {
  await fill(0);
  for (let at = 0; at < 200; at++) await system.trackings.insertOne(longTracking());
  const earlier = system.tracking.logs().length;

  const { ended } = await startResync(['--since', '1s']);
  expect(await ended).toEqual({ code: 0, output: expect.stringContaining('0 corrected and 0 removed') });
  expect(JSON.stringify(system.tracking.logs().slice(earlier))).not.toContain('mongodb is down');
  if (process.platform === 'linux') expect(peakMiB(system.tracking.child.pid)).toBeLessThan(350);
});
