// `waybill dlq --from`, on queues that are someone else's.
import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { decode } from '../shared/messaging/decode.ts';
import { topic } from '../shared/messaging/topic.ts';
import { deadQueue, declareQueue } from '../shared/messaging/topology.ts';
import { until } from '../shared/testing/until.ts';
import { createVhost, manage } from './support/servers.ts';
import { waybill } from './support/service.ts';

let vhost, connection, channel;
beforeAll(async () => {
  vhost = await createVhost();
  connection = await connect(vhost.url);
  channel = await connection.createConfirmChannel();
});
afterAll(() => connection.close().then(vhost.remove));

const dlq = (...args) => waybill(['dlq', ...args], { RABBITMQ_URL: vhost.url });
const holds = (queue, count) =>
  until(`${queue} holds ${count}`, async () => (await channel.checkQueue(queue)).messageCount === count);
const next = (queue) => until(`${queue} has a message`, () => channel.get(queue));
const deadLettersTo = (queue) => ({ deadLetterExchange: '', deadLetterRoutingKey: queue });

async function put(queue, options) {
  channel.sendToQueue(queue, Buffer.from('{}'), options);
  await channel.waitForConfirms();
}

async function reject(queue, options) {
  await put(queue, options);
  channel.reject(await next(queue), false);
}

test.each(['classic', 'quorum'])(
  'what the broker put in a %s queue goes back to the one queue that failed, with its type, id and trace',
  async (type) => {
    const [exchange, failing, healthy, parked] = ['orders', 'pay', 'ship', 'parked'].map((name) => `${name}-${type}`);
    await channel.assertExchange(exchange, 'direct');
    await channel.assertQueue(parked, { arguments: { 'x-queue-type': type } });
    for (const queue of [failing, healthy]) {
      await channel.assertQueue(queue, deadLettersTo(parked));
      await channel.bindQueue(queue, exchange, 'order.placed');
    }
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    const properties = { messageId: 'one', correlationId: 'theirs', headers: { traceparent } };
    channel.publish(exchange, 'order.placed', Buffer.from('{"id":"7"}'), properties);
    channel.reject(await next(failing), false);
    await holds(parked, 1);

    // This user may declare nothing, and read only the dead letters.
    const url = Object.assign(new URL(vhost.url), { username: randomUUID(), password: 'secret' });
    await manage('PUT', `users/${url.username}`, { password: url.password, tags: '' });
    onTestFinished(() => manage('DELETE', `users/${url.username}`));
    const rights = { configure: '^$', write: '^amq\\.default$', read: `^${parked}$` };
    await manage('PUT', `permissions${url.pathname}/${url.username}`, rights);
    const asGuest = (...args) => waybill(['dlq', ...args], { RABBITMQ_URL: url.href });

    expect((await asGuest('--from', parked)).output).toMatch(new RegExp(`one +${failing} +order.placed .*rejected`));
    expect(JSON.parse((await asGuest('list', '--json', '--from', parked)).output)).toMatchObject([
      { id: 'one', queue: failing, event: 'order.placed', traceId: 'a'.repeat(32), deadAt: expect.any(String) },
    ]);
    expect(await asGuest('--from', parked, 'replay', 'one')).toEqual({ code: 0, output: `Replayed one of ${failing}` });

    const message = await next(failing);
    const events = { 'order.placed': z.object({ id: z.string() }) };
    const orders = topic(exchange, { source: '/shop', events, subscriptions: { [failing]: ['order.placed'] } });
    expect(message.properties).toMatchObject(properties);
    expect(decode(orders, ['order.placed'], message).event).toMatchObject({ id: 'one', type: 'order.placed' });
    await Promise.all([holds(parked, 0), holds(healthy, 1)]);
  },
);

test('a message stays if its origin is unknown, gone or full, and the others go', async () => {
  await channel.assertQueue('mixed');
  for (const queue of ['gone', 'fine']) await channel.assertQueue(queue, deadLettersTo('mixed'));
  await channel.assertQueue('full', { ...deadLettersTo('mixed'), maxLength: 1, overflow: 'reject-publish' });
  await put('mixed', { messageId: 'bare' });
  await put('mixed', { messageId: 'junk', headers: { 'x-death': [7, { queue: 3 }] } });
  for (const queue of ['gone', 'full', 'fine']) await reject(queue, { messageId: queue });
  await holds('mixed', 5);
  await channel.deleteQueue('gone');
  await put('full');

  const { code, output } = await dlq('replay', '--all', '--from', 'mixed');
  expect(code).toBe(1);
  expect(output.split('\n').toSorted()).toEqual([
    'Left bare in mixed: it has no x-death header that says which queue it came from',
    'Left full in mixed: it could not be sent to full (message nacked)',
    'Left gone in mixed: its queue gone does not exist',
    'Left junk in mixed: it has no x-death header that says which queue it came from',
    'Replayed fine of fine',
    'waybill: Replayed 1 of 5 dead letters. The others stay.',
  ]);
  await Promise.all([holds('mixed', 4), holds('fine', 1)]);
  expect(await dlq('drop', 'bare', '--from', 'mixed')).toEqual({ code: 0, output: 'Dropped bare of mixed' });
  await holds('mixed', 3);
});

test('a message that was rejected and then expired in a delay queue goes back to where it was rejected', async () => {
  await channel.assertQueue('end', { autoDelete: true });
  await channel.assertQueue('delay', { ...deadLettersTo('end'), messageTtl: 0 });
  await channel.assertQueue('work', deadLettersTo('delay'));
  await reject('work', { messageId: 'late' });
  await holds('end', 1);

  expect(await dlq('replay', '--all', '--from', 'end')).toEqual({ code: 0, output: 'Replayed late of work' });
  await Promise.all([holds('work', 1), holds('end', 0)]);
  // Its type is the routing key that it had there, and not the one that led it to the delay queue.
  expect((await next('work')).properties.headers.cloudEvents_type).toBe('work');
});

test.each(['--from', '--queue'])("with %s, the kit's own dead letter goes back to a classic queue", async (flag) => {
  const queue = `theirs${flag}`;
  await channel.assertQueue(queue);
  await declareQueue(channel, deadQueue(queue));
  await put(`${queue}.dead`, { messageId: 'ours', headers: { 'waybill-dead-at': new Date().toISOString() } });

  expect(await dlq('replay', 'ours', flag, `${queue}.dead`)).toEqual({ code: 0, output: `Replayed ours of ${queue}` });
  await holds(queue, 1);
});

test('a missing queue, a stream, and --queue beside --from each get their reason', async () => {
  await channel.assertQueue('log', { arguments: { 'x-queue-type': 'stream' } });
  const fails = (text) => ({ code: 1, output: expect.stringContaining(text) });

  expect(await dlq('list', '--from', 'typo')).toEqual(fails('Found no queue typo.'));
  expect(await dlq('list', '--from', 'log')).toEqual(fails('is a stream'));
  expect(await dlq('replay', '--all', '--from', 'log', '--queue', 'work')).toEqual(fails('either --queue or --from'));
});

test("a user with no right to tracking's queues is told to name their own", async () => {
  const url = Object.assign(new URL(vhost.url), { username: randomUUID(), password: 'secret' });
  await manage('PUT', `users/${url.username}`, { password: url.password, tags: '' });
  onTestFinished(() => manage('DELETE', `users/${url.username}`));
  await manage('PUT', `permissions${url.pathname}/${url.username}`, { configure: '^$', write: '^$', read: '^$' });

  expect(await waybill(['dlq', 'list'], { RABBITMQ_URL: url.href })).toEqual({
    code: 1,
    output: expect.stringContaining('Name your own queue with --queue or --from'),
  });
});
