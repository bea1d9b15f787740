// A handler that hangs, and subscriptions that do not match the broker's bindings.
import { randomBytes, randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { Broker, subscribe, topic } from '../../shared/index.ts';
import { until } from '../../shared/testing/until.ts';
import { WAYBILL } from '../support/service.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

/** Makes the 30 s after which a handler counts as slow pass in one. */
const HURRY = `const real = setTimeout; globalThis.setTimeout = (run, ms, ...rest) => real(run, ms === 30000 ? 1000 : ms, ...rest)`;

let system, jobs;
beforeAll(async () => {
  system = await prepareSystem({ OTEL_METRIC_EXPORT_INTERVAL: '500', OTEL_METRIC_EXPORT_TIMEOUT: '500' });
  const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(HURRY)}`;
  jobs = await system.instance('jobs', { NODE_OPTIONS }, [WAYBILL, 'serve', 'test/services/hanging.ts']);
  await jobs.start();
});
afterAll(() => system.close());

function send(type, data) {
  const traceId = randomBytes(16).toString('hex');
  const headers = {
    traceparent: `00-${traceId}-${'1'.repeat(16)}-01`,
    cloudEvents_specversion: '1.0',
    cloudEvents_id: randomUUID(),
    cloudEvents_source: '/test',
    cloudEvents_type: type,
  };
  system.channel.publish('jobs', type, Buffer.from(JSON.stringify(data)), { headers });
  return traceOf(system, { traceId });
}
const ended = (trace, kind) => trace.span('process', ({ attributes }) => attributes['waybill.verdict'] === kind);

test('past timeoutMs, 16 handlers that hang have failed their attempts, and the queue goes on', async () => {
  const hanging = Array.from({ length: 16 }, () => send('bounded', { hang: true }));
  await ended(send('bounded', { hang: false }), 'done');

  for (const trace of hanging) {
    expect((await ended(trace, 'retry')).error).toContain('The handler took more than 500 ms');
    await ended(trace, 'dead');
    await expect
      .poll(() => trace.logs().map(({ body }) => body.split(' in ')[0]))
      .toEqual(['Aborted', 'Attempt 1', 'Aborted', 'Dead letter']);
  }
});

test('with no timeoutMs a slow handler is logged once in its trace, is counted while it runs, and is not cut short', async () => {
  const slowCount = () =>
    system.telemetry
      .metrics()
      .findLast(
        ({ name, attributes }) => name === 'waybill.slow_handlers' && Object.values(attributes).includes('jobs.open'),
      )?.value;
  const trace = send('open', { hang: true });
  await until('it is counted', () => slowCount() === 1);
  jobs.child.kill('SIGUSR2');

  expect((await ended(trace, 'done')).attributes['waybill.attempt']).toBe(1);
  await until('it is no longer counted', () => slowCount() === 0);
  await trace.toHaveLogs('jobs warn A handler of jobs.open has run for over 30 s');
});

test('the dead letter of a retired event names its binding', async () => {
  await system.channel.bindQueue('jobs.open', 'jobs', 'retired');
  const { error } = await ended(send('retired', {}), 'dead');

  expect(error).toContain('remove the binding of jobs.open to jobs with the key retired');
});

test.each([[[undefined]], [[]], ['amqp://localhost']])('a Broker on %j says what it takes', (urls) => {
  expect(() => new Broker(urls)).toThrow('A Broker takes a list of URLs');
});

test('one queue cannot take two topics, but it can have two consumers', async () => {
  const broker = new Broker([system.amqpUrl]);
  const [visits, bills] = ['visits', 'bills'].map((name) =>
    topic(name, { source: '/clinic', events: { made: z.object({}) }, subscriptions: { audit: ['made'] } }),
  );
  const consumers = [1, 2].map(() => subscribe(broker, visits, 'audit', async () => {}));
  onTestFinished(() => Promise.all([broker, ...consumers].map(({ started }) => started)).then(() => broker.stop()));

  expect(() => subscribe(broker, bills, 'audit', async () => {})).toThrow(
    'The queue audit is subscribed to both visits (made) and bills (made)',
  );
  for (const timeoutMs of [0, -1, NaN, Infinity])
    expect(() => subscribe(broker, visits, 'audit', async () => {}, { timeoutMs })).toThrow('The timeoutMs of audit');
});
