// What an erasure removes, and that nothing brings it back.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { until } from '../../shared/testing/until.ts';
import { call, times } from '../support/client.ts';
import { reply } from '../support/mail-server.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';
import { backUp } from './backup.ts';

let system, second;
beforeAll(async () => {
  system = await prepareSystem({ CACHE_TTL_SECONDS: '600' });
  // These tests read every key, so they keep apart from the other files' keys.
  system.tracking.env.REDIS_URL += '/1';
  await system.redis.select(1);
  second = await system.instance('shipping');
  await Promise.all([system.shipping.start(), system.tracking.start(), second.start()]);
});
afterAll(() => system.close());

/** A shipment with a marker of its own in each personal field. */
async function marked() {
  const marker = randomUUID();
  const address = { street: marker, city: marker, zip: marker };
  const { number } = await system.create({
    orderId: marker,
    address,
    receiverEmail: `${marker}@example.com`,
    trackingCode: marker,
  });
  const move = (status, { url } = system.shipping, place = '') =>
    call(`${url}/api/shipments/update-status/${number}`, { status, location: marker + place, note: marker });
  await system.tracked(number);
  return { number, marker, move };
}

/** Every collection of both databases, and every Redis key, that holds the marker. */
async function placesOf(marker) {
  const places = [];
  for (const { db } of [system.shipments, system.trackings]) {
    for (const collection of await db.collections()) {
      if (JSON.stringify(await collection.find().toArray()).includes(marker)) places.push(collection.collectionName);
    }
  }
  const keys = await system.redis.keys('*');
  const values = keys.length > 0 ? await system.redis.mget(keys) : [];
  return [...places, ...keys.filter((key, at) => `${key} ${values[at]}`.includes(marker))];
}

async function expectGone({ number, marker }) {
  expect(await placesOf(marker)).toEqual([]);
  const urls = [
    `${system.shipping.url}/api/shipments`,
    `${system.tracking.url}/api/tracking`,
    `${system.tracking.url}/track`,
  ];
  for (const url of urls) expect((await call(`${url}/${number}`)).status).toBe(404);
  expect(await placesOf(marker)).toEqual([]);
}

const erased = (response) =>
  traceOf(system, response).span('tracking.erasures', ({ attributes }) => attributes['waybill.verdict'] === 'done');
const settled = (response, queue) =>
  traceOf(system, response).span(queue, ({ attributes }) => attributes['waybill.verdict'] === 'done');

test('an erasure is one trace, removes every value, frees the order id and keeps the number', async () => {
  const it = await marked();
  await settled(await it.move('Dispatched'), 'tracking.history');
  await system.mailed(it.number);
  expect(await placesOf(it.marker)).toEqual(['shipments', 'trackings', `tracking:v1:${it.number}`]);

  const response = await system.erase(it.number);
  expect(response.status).toBe(204);
  await traceOf(system, response).toHaveShape(`
    shipping  DELETE /api/shipments/:number
      shipping  update shipments
      shipping  send shipments:shipment.erased
        tracking  process shipments:shipment.erased:tracking.erasures
          tracking  update mails
          tracking  update trackings
          tracking  evalsha`);
  await expectGone(it);

  const refusals = [
    await system.erase(it.number),
    await system.erase(randomShipmentNumber()),
    await it.move('Delivered'),
  ];
  expect(refusals.map(({ status }) => status)).toEqual([404, 404, 404]);
  expect((await call(`${system.shipping.url}/api/shipments?limit=100`)).text).not.toContain(it.number);
  expect((await system.create({ orderId: it.marker })).number).not.toBe(it.number);
  expect(await system.shipments.countDocuments({ _id: it.number })).toBe(1);
});

test('a look-up that is ahead of the events leaves the tombstone, so no late event follows its 404 with a 200', async () => {
  system.proxies.rabbit.refuse();
  try {
    const { number } = await system.create();
    expect((await system.erase(number)).status).toBe(204);
    expect((await system.lookUp(number)).status).toBe(404);
    expect(await system.trackings.findOne({ _id: number })).toMatchObject({ erased: true });
  } finally {
    system.proxies.rabbit.restore();
  }
  await Promise.all([system.shipping, system.tracking, second].map((one) => one.is('ready')));
});

test('an erasure wins a race against updates on two instances and against look-ups', async () => {
  for (const it of await times(6, marked)) {
    const replies = await times(21, (at) => {
      if (at === 10) return system.erase(it.number);
      return at % 3 === 2 ? system.lookUp(it.number) : it.move('InTransit', [system.shipping, second][at % 3], at);
    });
    expect(replies[10].status).toBe(204);
    await erased(replies[10]);
    await until(
      'the queues are empty',
      async () => (await system.channel.checkQueue('tracking.history')).messageCount === 0,
    );
    await expectGone(it);
    expect(replies.filter(({ status }) => ![200, 204, 404, 429].includes(status))).toEqual([]);
  }
});

test('a look-up that shipping answered before the erasure does not bring it back', async () => {
  const it = await marked();
  await system.forget(it.number);
  const before = await call(`${system.shipping.url}/api/shipments/${it.number}`);
  // However often tracking asks, it gets the answer from before the erasure, and only once the erasure is done.
  const [asked, isErased] = [Promise.withResolvers(), Promise.withResolvers()];
  const slow = createServer((_, response) => (asked.resolve(), isErased.promise.then(() => response.end(before.text))));
  await once(slow.listen(0, '127.0.0.1'), 'listening');
  const SHIPPING_URL = `http://127.0.0.1:${slow.address().port}`;
  const reader = await system.instance('tracking', { SHIPPING_URL, REDIS_URL: system.tracking.env.REDIS_URL });
  onTestFinished(() => reader.stop().then(() => void slow.close()));
  await reader.start();

  const lookUp = call(`${reader.url}/api/tracking/${it.number}`);
  await asked.promise;
  await erased(await system.erase(it.number));
  isErased.resolve();

  expect((await lookUp).status).toBe(404);
  await expectGone(it);
});

test('a replayed dead letter and a late event send no mail and store nothing', async () => {
  const it = await marked();
  system.smtp.onRecipient = () => Promise.reject(reply(550));
  const updated = await it.move('Dispatched');
  await system.deadLetters(1);
  system.smtp.onRecipient = async () => {};
  await erased(await system.erase(it.number));

  const letter = await system.channel.get('tracking.mail.dead');
  system.channel.sendToQueue('tracking.history', letter.content, letter.properties);
  system.channel.nack(letter);
  await system.dlq('replay', '--all');
  await expect
    .poll(
      () =>
        traceOf(system, updated)
          .logs()
          .filter(({ body }) => body.endsWith('the shipment was erased')),
      { timeout: 30_000 },
    )
    .toHaveLength(2);
  expect(system.smtp.about(it.number)).toEqual([]);
  await expectGone(it);
});

test('an erasure outlives outages of RabbitMQ and Redis and a crash, and takes the unsent events with it', async () => {
  const it = await marked();
  await until('it is cached', () => system.redis.exists(`tracking:v1:${it.number}`));
  system.proxies.rabbit.refuse();
  system.proxies.redis.refuse();
  await system.shipping.is('degraded');
  await it.move('Dispatched');
  const response = await system.erase(it.number);
  expect(await placesOf(it.marker)).not.toContain('shipments');
  await system.shipping.stop('SIGKILL');
  system.proxies.rabbit.restore();

  await Promise.all([erased(response), system.shipping.start()]);
  system.proxies.redis.restore();
  await system.tracking.is('ready');
  await expectGone(it);
  expect(system.smtp.about(it.number)).toEqual([]);
});

test('erasure wins over a restore of either database', async () => {
  const it = await marked();
  await until(
    'the outbox is empty',
    async () => (await system.shipments.findOne({ _id: it.number })).outbox.length === 0,
  );
  const [restoreShipping, restoreTracking] = [
    await backUp(system.shipments),
    await backUp(system.trackings, system.mailLedger),
  ];
  await erased(await system.erase(it.number));

  await restoreTracking();
  expect((await system.resync('--since', '1h')).output).toContain('1 removed');
  await expectGone(it);

  await restoreShipping();
  await settled(await it.move('Dispatched'), 'tracking.mail');
  expect((await system.resync('--all')).output).toContain(
    `Shipment ${it.number} was erased, but shipping has it again.`,
  );
  expect([(await system.lookUp(it.number)).status, system.smtp.about(it.number)]).toEqual([404, []]);
  await erased(await system.erase(it.number));
  await expectGone(it);
});

test('after 300,000 erasures, one that missed Redis is not served, although the instance that missed it has died', async () => {
  const tombstones = [
    { $limit: 1 },
    { $project: { at: { $range: [0, 300_000] } } },
    { $unwind: '$at' },
    { $project: { _id: { $concat: ['bulk-', { $toString: '$at' }] }, erased: { $literal: true }, erasedAt: '$$NOW' } },
    { $unionWith: 'trackings' },
    { $out: 'trackings' },
  ];
  const it = await marked();
  await until('it is cached', () => system.redis.exists(`tracking:v1:${it.number}`));
  await system.trackings.aggregate(tombstones).toArray();
  system.proxies.redis.refuse();
  await erased(await system.erase(it.number));
  await system.tracking.stop('SIGKILL');
  expect(await placesOf(it.marker)).toEqual([`tracking:v1:${it.number}`]);

  system.proxies.redis.restore();
  await system.tracking.start();
  expect((await system.lookUp(it.number)).status).toBe(404);
  expect(await system.redis.keys('tracking:v1:bulk-*')).toEqual([]);
  await expectGone(it);
});
