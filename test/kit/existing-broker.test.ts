// Exchanges, queues and messages that are someone else's.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { publisher, subscribe, topic, Unavailable } from '../../shared/index.ts';
import { copyOf } from '../../shared/messaging/copy.ts';
import { until } from '../../shared/testing/until.ts';
import { startKitRig } from '../support/kit-rig.ts';
import { manage } from '../support/servers.ts';

let rig;
beforeAll(async () => void (rig = await startKitRig()));
afterAll(() => rig.close());

const events = { placed: z.object({ id: z.string() }), paid: z.object({ id: z.string() }) };
const theirs = (name, queue?, more = {}) =>
  topic(name, {
    source: '/shop',
    events,
    subscriptions: queue ? { [queue]: ['placed'] } : {},
    declare: false,
    ...more,
  });
const eventsIn = (handle) => handle.mock.calls.map(([event]) => event);
const failing = () => vi.fn(() => Promise.reject(new Error('No')));

/** Their exchange and queue, both called `name`, bound for `placed`. */
async function existing(name, type = 'direct', options = {}) {
  await rig.channel.assertExchange(name, type);
  await rig.channel.assertQueue(name, options);
  await rig.channel.bindQueue(name, name, 'placed');
}

async function userWith(permissions) {
  const url = Object.assign(new URL(rig.url), { username: randomUUID(), password: 'secret' });
  await manage('PUT', `users/${url.username}`, { password: url.password, tags: '' });
  onTestFinished(() => manage('DELETE', `users/${url.username}`));
  await manage('PUT', `permissions${url.pathname}/${url.username}`, permissions);
  return url.href;
}

describe('declare: false', () => {
  test.each([
    ['direct', { maxPriority: 5, messageTtl: 600_000, deadLetterExchange: 'amq.fanout' }],
    ['fanout', { arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 3 } }],
    ['headers', { arguments: { 'x-single-active-consumer': true } }],
  ])('an event passes a %s exchange, is retried, and becomes a dead letter', async (type, options) => {
    await existing(type, type, options);
    const orders = theirs(type, type);
    const broker = rig.broker();
    const [publish, handle] = [publisher(broker, orders), failing()];
    await Promise.all([broker.started, subscribe(broker, orders, type, handle, { retryDelaysMs: [1] }).started]);
    const event = orders.event('placed', { id: '1' });
    await publish(event);

    expect((await rig.take(`${type}.dead`)).properties.messageId).toBe(event.id);
    expect(handle).toHaveBeenCalledTimes(2);
  });

  test.each([
    ['amq.direct', 'an order', 'an order'],
    ['amq.fanout', '', 'everything'],
    ['', 'by name', 'by name'],
  ])("takes RabbitMQ's own exchange %j, with the routing key %j", async (exchange, key, queue) => {
    await rig.channel.assertQueue(queue);
    if (exchange) await rig.channel.bindQueue(queue, exchange, key);
    const orders = theirs(exchange, queue, { events: { [key]: z.any() }, subscriptions: { [queue]: [key] } });
    const handle = vi.fn();
    await subscribe(rig.broker(), orders, queue, handle).started;
    rig.send(exchange, key, 1);

    await until('it is handled', () => handle.mock.calls[0]);
    expect(eventsIn(handle)).toMatchObject([{ type: key, data: 1 }]);
  });

  test.each([
    ['absent', 'present', "no exchange 'absent'"],
    ['present', 'absent', "no queue 'absent'"],
  ])('of the exchange %s and the queue %s the missing one is named, and nothing is declared', async (...names) => {
    const [exchange, queue, message] = names;
    await existing('present');
    const orders = theirs(exchange, queue);
    const broker = rig.broker();
    const consumer = subscribe(broker, orders, queue, failing());

    for (const started of [broker.publishesTo(orders), broker.started, consumer.started])
      await expect(started).rejects.toMatchObject({ name: 'StartError', message: expect.stringContaining(message) });
    for (const name of ['absent', `${queue}.dead`, `${queue}.retry.1000`])
      expect(await rig.queue(name)).toBeUndefined();
  });

  test('a dead-letter queue of theirs that has the name of ours is used as it is, but not such a retry queue', async () => {
    await existing('named');
    await Promise.all(['named.dead', 'named.retry.2'].map((name) => rig.channel.assertQueue(name)));
    const consume = (broker, ms) =>
      subscribe(broker, theirs('named', 'named'), 'named', failing(), { retryDelaysMs: [ms] }).started;
    const clashing = rig.broker();
    await expect(consume(clashing, 2)).rejects.toThrow('named.retry.2 clashes');
    await clashing.stop();

    await consume(rig.broker(), 1);
    rig.send('named', 'placed', { id: '1' });
    expect((await rig.take('named.dead')).properties.headers['waybill-attempts']).toBe(2);
  });

  test('the dead letter of a type that is not listed names the type, and no binding to remove', async () => {
    await existing('unlisted', 'fanout');
    await subscribe(rig.broker(), theirs('unlisted', 'unlisted'), 'unlisted', failing()).started;
    rig.send('unlisted', '', { id: '1' });

    const { headers } = (await rig.take('unlisted.dead')).properties;
    expect(headers['waybill-error']).toMatch(/To handle it, list the type "" for unlisted$/);
  });

  test('a consumer and a publisher go on by themselves once the missing things are there', async () => {
    const orders = theirs('late', 'late');
    const broker = rig.broker();
    const [publish, handle] = [publisher(broker, orders), vi.fn()];
    await Promise.allSettled([broker.started, subscribe(broker, orders, 'late', handle).started]);
    await expect(publish(orders.event('placed', { id: '1' }))).rejects.toThrow("no exchange 'late'");

    await existing('late');
    await publish(orders.event('placed', { id: '2' }));
    await until('it is handled', () => handle.mock.calls[0]);
  });

  test('an event that no queue takes is refused, and so is one for a deleted exchange, but none beside them', async () => {
    await Promise.all([existing('routed'), existing('doomed')]);
    const [orders, doomed] = [theirs('routed'), theirs('doomed')];
    const broker = rig.broker();
    const [publish, publishDoomed] = [publisher(broker, orders), publisher(broker, doomed)];
    await broker.started;
    await rig.channel.deleteExchange('doomed');

    const kinds = Array.from({ length: 60 }, (_, at) => ['placed', 'paid', 'doomed'][at % 3]);
    const send = (kind) =>
      kind === 'doomed' ? publishDoomed(doomed.event('placed', { id: '1' })) : publish(orders.event(kind, { id: '1' }));
    const outcomes = await Promise.allSettled(kinds.map(send));

    const reasons = { paid: /reached no queue.*routed.*paid/, doomed: /no exchange 'doomed'/ };
    for (const [at, { reason }] of outcomes.entries()) {
      expect(reason?.message).toEqual(reasons[kinds[at]] && expect.stringMatching(reasons[kinds[at]]));
      expect(reason).not.toBeInstanceOf(Unavailable);
    }
    expect((await rig.queue('routed')).messageCount).toBe(20);
  });

  test('a message whose copy is refused is never rejected: it stays, and others pass it', async () => {
    await existing('kept');
    const handle = vi.fn(async ({ data }) => (data.id === 'bad' ? { kind: 'dead', error: 'No' } : undefined));
    const broker = rig.broker({ url: `${rig.url}?frameMax=8192` });
    const consumer = subscribe(broker, theirs('kept', 'kept'), 'kept', handle);
    await Promise.all([broker.started, consumer.started]);
    const sendTo = vi.spyOn(broker, 'sendTo');

    // It fits in a frame, but not with the headers that its copy gets.
    rig.send('kept', 'placed', { id: 'bad' }, { headers: { long: 'x'.repeat(8000) } });
    await until('the copy is refused twice', () => sendTo.mock.calls.length > 2);
    rig.send('kept', 'placed', { id: 'good' });
    await until('the next is handled', () => handle.mock.calls.length === 2);
    await consumer.drain();
    await broker.stop();
    expect(JSON.parse((await rig.take('kept')).content)).toEqual({ id: 'bad' });
  });

  test('needs no permission to configure what is theirs, and names a permission that is missing', async () => {
    await existing('guarded');
    const orders = theirs('guarded', 'guarded');
    const ours = String.raw`guarded\.(dead|retry\.\d+)`;
    const consuming = { configure: `^${ours}$`, write: String.raw`^amq\.default$`, read: `^(guarded|${ours})$` };
    const producer = rig.broker({ url: await userWith({ configure: '^$', write: '^guarded$', read: '^$' }) });
    const publish = publisher(producer, orders);
    async function consume(permissions) {
      const broker = rig.broker({ url: await userWith(permissions) });
      const { started } = subscribe(broker, orders, 'guarded', failing(), { retryDelaysMs: [1] });
      // It would keep trying, and take the message of the consumer that is meant to.
      await started.catch(() => broker.stop());
      return started;
    }

    for (const kind of ['configure', 'write', 'read'])
      await expect(consume({ ...consuming, [kind]: '^$' })).rejects.toThrow(/permission.*ACCESS.REFUSED/);
    await expect(consume({ ...consuming, read: `^${ours}$` })).rejects.toThrow(/permission.*queue 'guarded'/);
    await Promise.all([producer.started, consume(consuming)]);
    await publish(orders.event('placed', { id: '1' }));
    expect((await rig.take('guarded.dead')).properties.headers['waybill-attempts']).toBe(2);
  });
});

test.each([
  ['clash', 'new', /exchange 'clash'.*declare: false/],
  ['new', 'clash', /queue 'clash'.*declare: false/],
])('without the option, a clash of %s and %s is named, and stops no other topic', async (exchange, queue, message) => {
  await existing('clash');
  const [clashing, own] = [theirs(exchange, queue, { declare: undefined }), theirs('own', 'own', { declare: true })];
  const broker = rig.broker();
  const [publishClashing, publish] = [publisher(broker, clashing), publisher(broker, own)];
  const consumer = subscribe(broker, clashing, queue, failing());

  for (const started of [broker.publishesTo(clashing), broker.started, consumer.started])
    await expect(started).rejects.toThrow(message);
  await expect(publishClashing(clashing.event('placed', { id: '1' }))).rejects.toThrow(message);
  await broker.publishesTo(own);
  await publish(own.event('placed', { id: '1' }));
  expect(await rig.queue(`${queue}.dead`)).toBeUndefined();
});

test('publishesTo resolves while RabbitMQ is merely down', async () => {
  const broker = rig.broker({ url: `${rig.url}-absent`, mayBeDown: true });

  await expect(broker.publishesTo(theirs('present'))).resolves.toBeUndefined();
});

describe('plain JSON', () => {
  function replay(message, queue) {
    const { content, options } = copyOf(message, { 'waybill-attempts': undefined });
    rig.channel.sendToQueue(queue, content, options);
  }

  test.each([['m-1'], [undefined]])('keeps its type, id %s and properties through a retry and a replay', async (id) => {
    await existing('plain');
    const handle = failing();
    await subscribe(rig.broker(), theirs('plain', 'plain'), 'plain', handle, { retryDelaysMs: [1] }).started;
    const kept = { correlationId: 'c', replyTo: 'r', type: 't', appId: 'a', timestamp: 1_900_000_000, priority: 3 };
    const options = { ...kept, messageId: id, expiration: 60_000, userId: 'guest', headers: { region: 'eu' } };
    rig.send('plain', 'placed', { id: '1' }, options);
    replay(await rig.take('plain.dead'), 'plain');
    const { properties } = await rig.take('plain.dead');

    const event = { type: 'placed', id: id ?? properties.messageId, tenantId: 'default', data: { id: '1' } };
    expect(eventsIn(handle)).toMatchObject([event, event, event, event]);
    expect(properties).toMatchObject({ ...kept, expiration: undefined, userId: undefined, headers: { region: 'eu' } });
  });

  test('keeps its type when the broker has dead-lettered it under another routing key', async () => {
    await existing('expiring', 'direct', { deadLetterExchange: '', deadLetterRoutingKey: 'graveyard' });
    await rig.channel.assertQueue('graveyard');
    rig.send('expiring', 'placed', { id: '1' }, { expiration: 0, messageId: 'm-1' });
    const letter = await rig.take('graveyard');
    const handle = vi.fn();
    await subscribe(rig.broker(), theirs('expiring', 'expiring'), 'expiring', handle).started;

    replay(letter, 'expiring');
    // As a shovel moves it, with the broker's headers.
    rig.channel.sendToQueue('expiring', letter.content, letter.properties);
    await until('both are handled', () => handle.mock.calls.length === 2);
    expect(eventsIn(handle)).toMatchObject(Array.from({ length: 2 }, () => ({ type: 'placed', id: 'm-1' })));
  });

  test('may have headers that only look like attributes, and one that names its tenant', async () => {
    await existing('tenants');
    const handle = vi.fn();
    await subscribe(rig.broker(), theirs('tenants', 'tenants', { multiTenant: true }), 'tenants', handle).started;
    rig.send('tenants', 'placed', { id: '1' }, { headers: { 'ce-region': 'eu', cloudEvents_tenantid: 'acme' } });

    await until('it is handled', () => handle.mock.calls[0]);
    expect(eventsIn(handle)).toMatchObject([{ type: 'placed', tenantId: 'acme' }]);
  });

  test.each([
    ['some CloudEvents attributes', {}, { 'ce-id': '1' }, /^Missing or bad headers: cloudEvents_specversion/],
    ['no tenant', { multiTenant: true }, {}, /^Missing or bad headers: cloudEvents_tenantid$/],
  ])('with %s it is a dead letter', async (_, more, headers, error) => {
    await existing('strict');
    await subscribe(rig.broker(), theirs('strict', 'strict', more), 'strict', failing()).started;
    rig.send('strict', 'placed', { id: '1' }, { headers });

    expect((await rig.take('strict.dead')).properties.headers['waybill-error']).toMatch(error);
  });
});
