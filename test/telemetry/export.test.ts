// Spans and log lines wait out an outage of the OTLP endpoint, in each protocol.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { startEndpoint } from '../support/otlp-endpoint.ts';

const SIGNALS = ['spans', 'logs'];
const HTTP = { retried: [429, 502, 503, 504], dropped: [400, 401, 404, 413, 500], busy: 429 };
const GRPC = { retried: [1, 4, 10, 11, 14, 15], dropped: [2, 3, 5, 7, 8, 12, 13, 16], busy: 8 };

async function startProgram(protocol, env = {}) {
  const endpoint = await startEndpoint(protocol);
  const child = fork('test/services/exporting.ts', {
    execArgv: [],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    env: { ...endpoint.env, OTEL_BSP_SCHEDULE_DELAY: '20', OTEL_BLRP_SCHEDULE_DELAY: '20', ...env },
  });
  const heard = [];
  child.on('message', (message) => heard.push(message));
  await once(child, 'message');

  const program = {
    endpoint,
    child,
    heard,
    make: (...items) => child.send({ items }),
    is: (state) =>
      until(`the endpoint counts as ${state}`, () => heard.findLast((one) => 'isUp' in one).isUp === (state === 'up')),
    /** The requests that held this item. */
    tries: (signal, item) => endpoint.requests.filter((one) => one.signal === signal && one.items.includes(item)),
    async flush(...items) {
      const from = heard.length;
      child.send({ items, flushing: 'sent' });
      return (await until('the flush ends', () => heard.slice(from).find(({ flushed }) => flushed))).flushed;
    },
    /** Gives each signal these answers, one for each request, and takes what comes after them. */
    answerWith(...answers) {
      const left = { spans: [...answers], logs: [...answers] };
      endpoint.answer = (signal) => left[signal].shift();
    },
    async expectTaken(...items) {
      await until(`${items} arrive`, () => SIGNALS.every((signal) => endpoint.taken(signal).includes(items.at(-1))));
      await program.flush();
      for (const signal of SIGNALS) expect(endpoint.taken(signal).filter((one) => items.includes(one))).toEqual(items);
    },
    async [Symbol.asyncDispose]() {
      child.kill('SIGKILL');
      await endpoint.close();
    },
  };
  return program;
}

describe.concurrent.each([
  ['http/protobuf', HTTP],
  ['http/json', HTTP],
  ['grpc', GRPC],
])('%s', (protocol, { retried, dropped, busy }) => {
  const inTurn = { concurrent: false };
  let program;
  beforeAll(async () => {
    // Each outage below outlasts these.
    const timeouts = {
      OTEL_EXPORTER_OTLP_TIMEOUT: '2500',
      OTEL_BSP_EXPORT_TIMEOUT: '500',
      OTEL_BLRP_EXPORT_TIMEOUT: '500',
    };
    program = await startProgram(protocol, timeouts);
  });
  afterAll(() => program[Symbol.asyncDispose]());

  test('each flush sends all three signals, and the SDK goes on', inTurn, async () => {
    for (const [earlier, item] of ['one', 'two'].entries()) {
      expect(await program.flush(item)).toBe('sent');
      for (const signal of SIGNALS) expect(program.tries(signal, item)).toHaveLength(1);
      expect(program.endpoint.metrics).toHaveLength(earlier + 1);
    }
  });

  test('what is made while connections are refused arrives once, in order', inTurn, async () => {
    program.endpoint.proxy.refuse();
    program.make('refused-1');
    await program.is('down');
    program.make('refused-2', 'refused-3');
    program.endpoint.proxy.restore();

    await program.expectTaken('refused-1', 'refused-2', 'refused-3');
    await program.is('up');
  });

  test('an endpoint that hangs gets no second copy until it answers', inTurn, async () => {
    program.answerWith('hang', 'hang');
    program.make('hung');
    await program.is('down');

    await program.expectTaken('hung');
    for (const signal of SIGNALS) expect(program.tries(signal, 'hung')).toHaveLength(2);
  });

  test('a batch is sent again after each status that OTLP calls retryable', inTurn, async () => {
    for (const status of retried) {
      program.answerWith({ status });
      program.make(`retried-${status}`);
      await program.expectTaken(`retried-${status}`);
    }
  });

  test('the wait that the endpoint asks for is kept, even if it is longer than the timeout', inTurn, async () => {
    program.answerWith({ status: busy, retryAfter: 3 });
    program.make('later');

    await program.expectTaken('later');
    for (const [first, second] of SIGNALS.map((signal) => program.tries(signal, 'later')))
      expect(second.at - first.at).toBeGreaterThan(2900);
  });

  test('any other status drops that batch alone', inTurn, async () => {
    for (const status of dropped) {
      program.answerWith({ status });
      expect(await program.flush(`dropped-${status}`)).toBe('Error: Some telemetry was dropped');
      await program.is('down');
      expect(await program.flush(`after-${status}`)).toBe('sent');
      await program.is('up');
      for (const signal of SIGNALS) expect(program.tries(signal, `dropped-${status}`)).toHaveLength(1);
    }
  });

  test('the endpoint counts as down while one signal fails, though the other is taken', inTurn, async () => {
    program.endpoint.answer = (signal) => signal === 'spans' && { status: retried[0] };
    program.make('half-1');
    await program.is('down');
    const from = program.heard.length;
    for (const item of ['half-2', 'half-3']) {
      program.make(item);
      await until('its line arrives', () => program.endpoint.taken('logs').includes(item));
    }
    expect(program.heard.slice(from)).not.toContainEqual({ isUp: true });

    program.answerWith();
    await program.flush();
    await program.expectTaken('half-1', 'half-2', 'half-3');
  });

  test('a finished program ends while the endpoint is away', inTurn, async () => {
    program.endpoint.proxy[protocol === 'http/json' ? 'refuse' : 'stall']();
    program.make('last');
    await program.is('down');
    program.child.disconnect();

    expect(await once(program.child, 'exit')).toEqual([0, null]);
  });
});

test('a full queue keeps the oldest, and the counter has each item that was lost', async () => {
  await using program = await startProgram('http/json', {
    OTEL_BSP_MAX_QUEUE_SIZE: '10',
    OTEL_BLRP_MAX_QUEUE_SIZE: '10',
  });
  const { endpoint } = program;
  const items = Array.from({ length: 100 }, (_, at) => `item-${at}`);
  program.answerWith({ status: 400 });
  await program.flush('bad');
  endpoint.answer = () => ({ status: 503 });
  program.make('first');
  await until('it is in flight', () => SIGNALS.every((signal) => program.tries(signal, 'first').length > 0));
  program.make(...items);
  await until('it is tried again', () => SIGNALS.every((signal) => program.tries(signal, 'first').length > 2));
  program.answerWith();
  await program.flush();
  await program.flush();

  // The batch that tests the endpoint may be the first to find it back.
  for (const signal of SIGNALS) expect(endpoint.taken(signal).toSorted()).toEqual(['first', ...items.slice(0, 10)]);
  const { sum } = JSON.parse(endpoint.metrics.at(-1))
    .resourceMetrics[0].scopeMetrics.flatMap(({ metrics }) => metrics)
    .find(({ name }) => name === 'waybill.telemetry.dropped');
  expect(sum.dataPoints.map(({ asDouble }) => asDouble)).toEqual([91, 91]);
});

test('an HTTP export that hangs does not keep a finished program alive', async () => {
  const forEver = { OTEL_EXPORTER_OTLP_TRACES_TIMEOUT: '600000', OTEL_EXPORTER_OTLP_LOGS_TIMEOUT: '600000' };
  await using program = await startProgram('http/protobuf', forEver);
  program.endpoint.proxy.stall();
  program.child.send({ items: ['last'] }, () => program.child.disconnect());

  expect(await once(program.child, 'exit')).toEqual([0, null]);
});
