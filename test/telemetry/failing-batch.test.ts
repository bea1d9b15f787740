// No batch of telemetry blocks the next, and each loss is counted and told once.
import { spawn } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { REGISTER } from '../support/existing-app.ts';
import { startEndpoint } from '../support/otlp-endpoint.ts';

const SIGNALS = ['spans', 'logs'];

async function startApp(protocol, env = {}) {
  const endpoint = await startEndpoint(protocol);
  const counters = await startEndpoint('http/json');
  const child = spawn(process.execPath, [...REGISTER, 'test/services/reporting.cjs'], {
    stdio: ['pipe', 'pipe', 'inherit'],
    env: {
      ...endpoint.env,
      OTEL_EXPORTER_OTLP_METRICS_PROTOCOL: 'http/json',
      OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: `${counters.env.OTEL_EXPORTER_OTLP_ENDPOINT}/v1/metrics`,
      OTEL_METRIC_EXPORT_INTERVAL: '300',
      OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'pino',
      OTEL_BSP_SCHEDULE_DELAY: '20',
      OTEL_BLRP_SCHEDULE_DELAY: '20',
      ...env,
    },
  });
  let output = '';
  let calls = 0;
  child.stdout.on('data', (chunk) => (output += chunk));
  const tries = (signal, item) => endpoint.requests.filter((one) => one.signal === signal && one.items.includes(item));
  const app = {
    endpoint,
    tries,
    async run(...action) {
      const id = ++calls;
      child.stdin.write(`${JSON.stringify([id, ...action])}\n`);
      await until(`the app has done ${action[0]}`, () => output.includes(`done ${id}.`), 60_000);
    },
    sent: (item, times = 1) =>
      until(`${item} is sent`, () => SIGNALS.every((signal) => tries(signal, item).length >= times), 60_000),
    warnings: () => [...output.matchAll(/"message":"Telemetry: ([^"]+)/g)].map(([, text]) => text),
    /** The counts for spans and for logs. */
    dropped: () =>
      JSON.parse(counters.metrics.findLast(Boolean) ?? '{}')
        .resourceMetrics?.[0].scopeMetrics.flatMap(({ metrics }) => metrics)
        .find(({ name }) => name === 'waybill.telemetry.dropped')
        .sum.dataPoints.map(({ asDouble }) => asDouble),
    async [Symbol.asyncDispose]() {
      child.kill('SIGKILL');
      await Promise.all([endpoint.close(), counters.close()]);
    },
  };
  await app.run('flush');
  return app;
}

describe.concurrent.each([
  ['http/protobuf', { gateway: 502, tooLarge: 413 }],
  ['http/json', { gateway: 503, tooLarge: 413 }],
  ['grpc', { gateway: 14, tooLarge: 8 }],
])('%s', (protocol, { gateway, tooLarge }) => {
  const inTurn = { concurrent: false };

  test('batches that a gateway always fails are dropped, and a later one arrives', inTurn, async ({ expect }) => {
    await using app = await startApp(protocol);
    app.endpoint.answer = (_, items) => items.some((item) => item.startsWith('bad')) && { status: gateway };
    for (const item of ['bad-1', 'bad-2', 'good-1']) {
      await app.run('make', item);
      await app.sent(item);
    }
    await expect.poll(() => app.dropped()?.[0]).toBeGreaterThan(0);
    await app.run('make', 'good-2');

    await expect.poll(app.dropped).toEqual([2, 2]);
    for (const signal of SIGNALS) {
      await expect.poll(() => app.endpoint.taken(signal)).toEqual(['good-1', 'good-2']);
      expect(app.warnings()).toContainEqual(expect.stringContaining(`Dropped ${signal}, because their batch failed`));
    }
    expect(app.warnings()).toHaveLength(2);
  });

  test('a batch that is answered too late comes three times, and holds up no other', inTurn, async ({ expect }) => {
    await using app = await startApp(protocol, { OTEL_EXPORTER_OTLP_TIMEOUT: '500' });
    app.endpoint.answer = (_, items) => items.length > 0 && 'hang';
    await app.run('make', 'first');
    await app.sent('first');
    await app.run('make', 'later');
    await app.sent('later');

    await expect.poll(() => app.dropped()?.[0]).toBe(2);
    await app.sent('later', 2);
    for (const signal of SIGNALS) expect(app.tries(signal, 'first').length).toBeLessThanOrEqual(3);
    expect(app.tries('spans', 'later').length).toBeLessThanOrEqual(3);
  });

  test('a batch that is too large is halved, and only an item too large alone is lost', inTurn, async ({ expect }) => {
    await using app = await startApp(protocol);
    app.endpoint.answer = (_, __, body) => body.length > 14_000 && { status: tooLarge };
    const long = Array.from({ length: 100 }, (_, at) => `long-${at}`);
    await app.run('make', ...long, 'longest', 'short');

    for (const signal of SIGNALS) await expect.poll(() => app.endpoint.taken(signal)).toEqual([...long, 'short']);
    await expect.poll(app.dropped).toEqual([1, 1]);
  });

  test('what a success rejects is counted, told once, and not sent again', inTurn, async ({ expect }) => {
    await using app = await startApp(protocol);
    app.endpoint.answer = (_, items) => items.length > 0 && { rejected: 3, reason: `${items[0]} is too old` };
    for (const round of ['a', 'b']) {
      await app.run('make', ...[1, 2, 3, 4].map((at) => round + at));
      await app.sent(`${round}4`);
    }

    await expect.poll(app.dropped).toEqual([6, 6]);
    expect(app.warnings().toSorted()).toEqual([
      'Dropped logs, because the endpoint rejected some: a1 is too old',
      'Dropped spans, because the endpoint rejected some: a1 is too old',
    ]);
    for (const signal of SIGNALS) expect(app.tries(signal, 'a1')).toHaveLength(1);
  });
});

test('later batches reach an endpoint that answers even an empty one too late', async () => {
  await using app = await startApp('http/protobuf', { OTEL_EXPORTER_OTLP_TIMEOUT: '300' });
  app.endpoint.answer = () => ({ afterMs: 500 });
  await app.run('make', 'first');
  await app.sent('first');
  await app.run('make', 'later');

  await app.sent('later');
  expect(app.tries('spans', 'first').length).toBeLessThanOrEqual(3);
});

test.each([
  [502, '40'],
  [429, '2'],
])('a queue that is full of batches that always get %i makes room for later ones', async (status, size) => {
  const small = { OTEL_BSP_MAX_QUEUE_SIZE: size, OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '2' };
  await using app = await startApp('http/protobuf', small);
  app.endpoint.answer = (_, items) => items.some((item) => item.startsWith('bad')) && { status };
  await app.run('make', ...Array.from({ length: 50 }, (_, at) => `bad-${at}`));

  async function hasArrived() {
    await app.run('make', 'later');
    return app.endpoint.taken('spans').includes('later');
  }
  await expect.poll(hasArrived, { interval: 500, timeout: 120_000 }).toBe(true);
});

test.each([{ status: 503, retryAfter: 1 }, { status: 429, retryAfter: 1 }, { status: 429 }])(
  'a batch that is always asked to wait, by %j, is kept, and holds up no other',
  async (wait) => {
    await using app = await startApp('http/protobuf');
    app.endpoint.answer = (_, items) => items.includes('waits') && wait;
    await app.run('make', 'waits');
    await app.sent('waits');
    await app.run('make', 'later');
    await app.sent('later');
    await app.sent('waits', 4);
    app.endpoint.answer = () => undefined;

    for (const signal of SIGNALS) await expect.poll(() => app.endpoint.taken(signal)).toEqual(['later', 'waits']);
  },
);

test.each([
  ['20,000 small items', 20_000, 0, [11_000, 12_000]],
  // About 32 MB may wait.
  ['300 items of 150 KB', 300, 10, [50, 100]],
])('%s overflow a queue, and one warning names its setting', async (_, count, fields, [least, most]) => {
  await using app = await startApp('http/protobuf');
  app.endpoint.proxy.refuse();
  await app.run('burst', count, fields);

  await expect.poll(() => Math.min(...(app.dropped() ?? [0]))).toBeGreaterThan(least);
  expect(Math.max(...app.dropped())).toBeLessThan(most);
  expect(app.warnings().toSorted()).toEqual([
    'Dropped logs, because their queue is full: OTEL_BLRP_MAX_QUEUE_SIZE sets its size',
    'Dropped spans, because their queue is full: OTEL_BSP_MAX_QUEUE_SIZE sets its size',
  ]);
});
