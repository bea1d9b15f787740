import { expect, test } from 'vitest';
import { freePort } from '../../tools/stack/ports.ts';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';
import { until } from '../../shared/testing/until.ts';
import { call, order, times } from '../support/client.ts';
import { prepareSystem, startSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

test('while Redis refuses or stalls, reads are right and skip it, and nothing stale is served once it returns', async () => {
  await using system = await startSystem({ CACHE_TTL_SECONDS: '600' });
  const { number } = await system.create();

  for (const [fault, status] of [
    ['refuse', 'Dispatched'],
    ['stall', 'Delivered'],
  ]) {
    await until(
      'it is cached',
      async () => (await system.lookUp(number)) && system.redis.exists(`tracking:v1:${number}`),
    );
    system.proxies.redis[fault]();
    await traceOf(system, await system.update(number, status)).span('tracking.history');
    const during = await system.lookUp(number);
    expect(during.json.status).toBe(status);
    await traceOf(system, during).span('get', ({ attributes }) => attributes['cache.skipped']);
    await system.tracking.is('degraded');

    system.proxies.redis.cut();
    system.proxies.redis.restore();
    await system.tracking.is('ready');
    expect((await system.lookUp(number)).json.status).toBe(status);
  }
  const states = system.tracking.logs().filter((log) => log.Dependency === 'redis');
  expect(states.map(({ level }) => level)).toEqual(['warn', 'info', 'warn', 'info']);
});

test('an entry from before tracking connected is a miss once, and is then cached again', async () => {
  await using system = await startSystem({ CACHE_TTL_SECONDS: '600' });
  const created = await system.create();
  await traceOf(system, created).span('evalsha');
  const isHit = async () =>
    (await traceOf(system, await system.lookUp(created.number)).span('get')).attributes['cache.hit'];
  expect(await isHit()).toBe(true);

  await system.tracking.stop();
  await system.tracking.start();
  expect([await isHit(), await isHit()]).toEqual([false, true]);
});

test('an entry expires at the stated bound, which later reads do not put off', async () => {
  await using system = await startSystem({ CACHE_TTL_SECONDS: '2' });
  const created = await system.create();
  await traceOf(system, created).span('evalsha');
  // As if the instance that missed a write had died before Redis returned.
  const entry = { version: 2, status: 'Delivered', occurredAt: new Date().toISOString() };
  await system.trackings.updateOne({ _id: created.number }, { $set: { 'history.2': entry } });

  expect(await system.redis.pttl(`tracking:v1:${created.number}`)).toBeLessThanOrEqual(2000);
  await until(
    'the read is fresh',
    async () => (await system.lookUp(created.number)).json.status === 'Delivered',
    10_000,
  );
});

test('a cache-miss read that was held does not overwrite a newer status', async () => {
  await using system = await startSystem();
  const { number } = await system.create();
  await system.forget(number);
  await system.lookUp(number);
  await system.redis.del(`tracking:v1:${number}`);

  // A second instance, with no broker, whose write to Redis is held once it has missed and is reading MongoDB.
  const [toRedis, toMongo] = await Promise.all(
    ['redis', 'mongo'].map((name) => startProxy({ host: '127.0.0.1', port: system.proxies[name].port })),
  );
  const reader = await system.instance('tracking', {
    RABBITMQ_URL: `amqp://127.0.0.1:${await freePort()}`,
    REDIS_URL: `redis://127.0.0.1:${toRedis.port}`,
    MONGODB_URL: system.tracking.env.MONGODB_URL.replace(`:${system.proxies.mongo.port}/`, `:${toMongo.port}/`),
  });
  await reader.start('degraded');
  toMongo.stall();
  const traceId = 'ab'.repeat(16);
  const held = call(`${reader.url}/api/tracking/${number}`, undefined, {
    traceparent: `00-${traceId}-${'cd'.repeat(8)}-01`,
  });
  await traceOf(system, { traceId }).span('get');
  toRedis.stall();
  toMongo.restore();
  await traceOf(system, { traceId }).span('find');

  await traceOf(system, await system.update(number, 'Delivered')).span('evalsha');
  await using monitor = Object.assign(await system.redis.monitor(), {
    [Symbol.asyncDispose]: async () => monitor.disconnect(),
  });
  const seen = [];
  monitor.on(
    'monitor',
    (_, [command, ...args]) => args.some((one) => one.includes(number)) && seen.push(command.toLowerCase()),
  );
  toRedis.restore();
  await until('the held write has run', () => seen.includes('getrange'));

  expect((await held).json.status).toBe('Created');
  expect(seen).not.toContain('set');
  expect((await system.lookUp(number)).json.status).toBe('Delivered');
  await Promise.all([toRedis.close(), toMongo.close()]);
});

test.each(['refuse', 'stall'])(
  'when MongoDB is made to %s, requests get 503 and consumers wait, using up no attempts',
  async (fault) => {
    await using system = await prepareSystem({ RETRY_DELAYS_MS: '1' });
    await system.shipping.start();
    const { number } = await system.create();
    const updated = await system.update(number, 'Dispatched');
    await until('both are sent', async () => (await system.shipments.findOne()).outbox.length === 0);
    system.proxies.rabbit.refuse();
    await system.tracking.start('degraded');

    system.proxies.mongo[fault]();
    system.proxies.rabbit.restore();
    const answers = await Promise.all([
      call(`${system.shipping.url}/api/shipments`, order()),
      call(`${system.shipping.url}/api/shipments/${number}`),
      system.lookUp(number),
    ]);
    for (const { status, headers, json } of answers) {
      expect([status, headers.get('retry-after'), json.detail]).toEqual([503, '2', expect.stringContaining('mongodb')]);
    }
    await Promise.all([system.shipping.is('unavailable'), system.tracking.is('unavailable')]);
    await traceOf(system, updated).span('tracking.mail', ({ attributes }) => attributes['waybill.verdict'] === 'wait');

    system.proxies.mongo.restore();
    await system.tracked(number, 2);
    const done = await traceOf(system, updated).span(
      'tracking.mail',
      ({ attributes }) => attributes['waybill.verdict'] === 'done',
    );
    expect(done.attributes['waybill.attempt']).toBe(1);
    expect(await system.deadLetters(0)).toEqual([]);
  },
);

test('a service that starts before MongoDB takes no write until its unique indexes exist', async () => {
  await using system = await prepareSystem();
  system.proxies.mongo.refuse();
  await system.shipping.start('unavailable');
  const url = `${system.shipping.url}/api/shipments`;
  const body = order();
  expect((await call(url, body)).status).toBe(503);

  system.proxies.mongo.restore();
  await until('the order is taken', async () => (await call(url, body)).status === 201);
  expect((await call(url, body)).status).toBe(409);
});

test('of writes that share a round trip, each has its own outcome', async () => {
  await using system = await startSystem({}, ['shipping']);
  const taken = order();
  await system.create(taken);
  // The first is held on its way, so that the others gather behind it.
  system.proxies.mongo.delay(100);
  const responses = await times(10, (at) => call(`${system.shipping.url}/api/shipments`, at % 2 ? taken : order()));

  expect(responses.map(({ status }) => status)).toEqual(responses.map((_, at) => (at % 2 ? 409 : 201)));
  expect(await system.shipments.countDocuments()).toBe(6);
});
