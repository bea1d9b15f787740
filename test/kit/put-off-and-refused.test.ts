// A message that is put off, a queue that is full, and other trouble that is no outage.
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { listen } from '../../shared/http/server.ts';
import { NO_CONTENT, publisher, route, subscribe, topic, Unavailable } from '../../shared/index.ts';
import { encode } from '../../shared/messaging/envelope.ts';
import { isOutage } from '../../shared/messaging/refusal.ts';
import { until } from '../../shared/testing/until.ts';
import { freePort } from '../../tools/stack/ports.ts';
import { startKitRig } from '../support/kit-rig.ts';

const HOUR_MS = 3_600_000;

let rig;
beforeAll(async () => void (rig = await startKitRig()));
afterAll(() => rig.close());

const topicOf = (name, more = {}) =>
  topic(name, { source: '/test', events: { made: z.any() }, subscriptions: { [name]: ['made'] }, ...more });
const ago = (ms) => new Date(Date.now() - ms).toISOString();

describe('patience', () => {
  const mails = topicOf('mails');

  async function putOff(headers, queue) {
    await subscribe(rig.broker(), mails, 'mails', async () => ({ kind: 'later', error: 'Throttled' })).started;
    const { content, options } = encode(mails, { ...mails.event('made', {}), time: ago(72 * HOUR_MS) }, headers);
    rig.channel.publish('mails', 'made', content, options);
    return (await rig.take(queue)).properties.headers['waybill-put-off-at'];
  }

  test.each([[undefined], ['soon'], ['2999-01-01T00:00:00Z']])(
    'starts when an old event is first put off (header: %s)',
    async (given) => {
      const before = Date.now();
      const since = Date.parse(await putOff({ 'waybill-put-off-at': given }, 'mails.retry.30000'));

      expect(since).toBeGreaterThanOrEqual(before);
      expect(since).toBeLessThanOrEqual(Date.now());
    },
  );

  test.each([
    [60_000, 'mails.retry.30000'],
    [660_000, 'mails.retry.300000'],
    [47 * HOUR_MS, 'mails.retry.1800000'],
  ])('a message that was first put off %i ms ago goes to %s', async (ms, queue) => {
    const since = ago(ms);
    expect(await putOff({ 'waybill-put-off-at': since }, queue)).toBe(since);
  });

  test('ends after two days, and the dead letter no longer has the time', async () => {
    expect(await putOff({ 'waybill-put-off-at': ago(49 * HOUR_MS) }, 'mails.dead')).toBeUndefined();
  });
});

test('a full queue gives a route 503, and makes a handler that publishes wait with no attempt used', async () => {
  const [orders, bills] = [topicOf('orders'), topicOf('bills')];
  const broker = rig.broker();
  const [order, bill] = [publisher(broker, orders), publisher(broker, bills)];
  await broker.started;
  await rig.channel.assertQueue('full', { maxLength: 0, overflow: 'reject-publish' });
  await rig.channel.bindQueue('full', 'bills', 'made');

  const error = await bill(bills.event('made', {})).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(Unavailable);
  expect(isOutage(error)).toBe(false);

  const sendBill = () => bill(bills.event('made', {})).then(() => NO_CONTENT);
  const api = { routes: [route({ method: 'post', path: '/bills', handle: sendBill })] };
  const port = await freePort();
  const server = await listen('bills', api, { host: '127.0.0.1', port }, { dependencies: [] });
  const reply = await fetch(`http://127.0.0.1:${port}/bills`, { method: 'POST' }).finally(server.drain);
  expect([reply.status, reply.headers.get('retry-after')]).toEqual([503, '2']);

  const handle = vi.fn(() => bill(bills.event('made', {})));
  await subscribe(broker, orders, 'orders', handle, { retryDelaysMs: [] }).started;
  await order(orders.event('made', {}));
  await until('it is tried again', () => handle.mock.calls.length > 1);
  await rig.channel.deleteQueue('full');
  await until('it is sent', () => handle.mock.settledResults.some(({ type }) => type === 'fulfilled'));
  expect((await rig.queue('orders.dead')).messageCount).toBe(0);
});

test.each(['subject', 'time', 'attributes'])('a topic whose %s throws, or is async, fails one send', async (name) => {
  const FAULTS = { throws: () => JSON.parse('{'), rejects: () => Promise.reject(new Error('No')) };
  const things = topicOf('things', { [name]: (data) => FAULTS[data]?.() });
  const broker = rig.broker();
  const publish = publisher(broker, things);
  await broker.started;
  const send = async (data) => publish(things.event('made', data));

  await expect(send('throws')).rejects.toThrow(SyntaxError);
  await expect(send('rejects')).rejects.toThrow(`The ${name} of the topic things must not be async`);
  await send('good');
  expect(String((await rig.take('things')).content)).toBe('"good"');
});

test('a subject that is a number is sent as text, so that a consumer can read the event', async () => {
  const rooms = topicOf('rooms', { subject: (room) => room });
  const broker = rig.broker();
  const handle = vi.fn(async () => {});
  const publish = publisher(broker, rooms);
  await Promise.all([broker.started, subscribe(broker, rooms, 'rooms', handle).started]);
  await publish(rooms.event('made', 7));

  await expect.poll(() => handle.mock.calls[0]?.[0].data, { timeout: 10_000 }).toBe(7);
});

test('from the call of drain on, no handler starts, not even for a message that was fetched already', async () => {
  const calls = topicOf('calls', { subject: () => 'one' });
  const broker = rig.broker();
  const publish = publisher(broker, calls);
  const released = Promise.withResolvers();
  const handle = vi.fn(() => released.promise);
  const consumer = subscribe(broker, calls, 'calls', handle);
  await Promise.all([broker.started, consumer.started]);
  for (const data of [1, 2, 3]) await publish(calls.event('made', data));
  await until('all are fetched', async () => (await rig.queue('calls')).messageCount === 0 && handle.mock.calls[0]);

  const drained = consumer.drain();
  released.resolve();
  await drained;
  expect(handle).toHaveBeenCalledOnce();
});

test('a vhost that does not exist is named as the thing to check', async () => {
  const broker = rig.broker({ url: `${rig.url}-typo`, mayBeDown: true });
  await broker.started;

  expect(broker.dependencies[0].markDown.mock.calls[0][0].message).toMatch(/Check that the vhost test-\S+-typo exists/);
});
