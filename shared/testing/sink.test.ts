import { AssertionError } from 'node:assert';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { startOtlpSink } from './index.ts';

const sink = await startOtlpSink();
afterAll(() => sink.close());

const ID = 'a'.repeat(32);
const common = { traceId: ID, attributes: {}, resource: {}, events: [], links: [] };
const span = (spanId, parentId, service, name, rest) => ({ ...common, spanId, parentId, service, name, ...rest });
sink.store.addSpans([
  span('1', undefined, 'orders', 'POST /orders'),
  span('2', '1', 'orders', 'send'),
  span('3', '2', 'stock', 'process', { error: 'sold out' }),
  span('4', '1', 'orders', 'insert'),
]);
sink.store.addLogs([{ ...common, service: 'orders', level: 'info', body: 'Placed' }]);
const trace = sink.expectTrace(ID, { timeoutMs: 0 });

const SHAPE = `
  orders POST /orders
    orders  send
      stock     process ✗
    orders  insert`;

test('a shape may have its siblings in any order, and any gap after the service', async () => {
  await expect(trace.toHaveShape(SHAPE)).resolves.toBeUndefined();
});

test.each([
  ['a span too few', () => trace.toHaveShape(SHAPE.replace('orders  insert', ''))],
  ['a span too many', () => trace.toHaveShape(`${SHAPE}\n    orders  insert`)],
  ['another parent', () => trace.toHaveShape(SHAPE.replace('  stock', 'stock'))],
  ['an unexpected failure', () => trace.toHaveShape(SHAPE.replace(' ✗', ''))],
  ['another level', () => trace.toHaveLogs('orders warn Placed')],
  ['a log too few', () => trace.toHaveLogs()],
  ['a log too many', () => trace.toHaveLogs('orders info Placed', 'orders info Placed')],
  ['an absent span', () => trace.span('delete')],
  ['a span that does not match', () => trace.span('send', ({ error }) => error)],
])('fails on %s, and prints what did arrive', async (_name, assertion) => {
  const error = await assertion().catch((thrown) => thrown);

  expect(error).toBeInstanceOf(AssertionError);
  expect(error.message).toContain(`
Spans that arrived:
  orders  POST /orders
    orders  insert
    orders  send
      stock  process ✗
Logs that arrived:
  orders info Placed`);
});

test('a trace is whole only once the missing parent has arrived', async () => {
  const traceId = 'b'.repeat(32);
  const atOnce = sink.expectTrace({ traceId }, { timeoutMs: 0 });
  await expect(atOnce.toBeWhole()).rejects.toThrow('Nothing of it arrived');

  sink.store.addSpans([span('1', undefined, 'a', 'root', { traceId }), span('3', '2', 'a', 'orphan', { traceId })]);
  await expect(atOnce.toBeWhole()).rejects.toThrow('\n  a  orphan\n  a  root\n');

  const waiting = sink.expectTrace({ traceId }).toBeWhole();
  sink.store.addSpans([span('2', '1', 'a', 'late', { traceId })]);
  await waiting;
});

test.each([undefined, 'abc', {}, new Response(), Promise.resolve()])('finds no trace id in %s', (source) => {
  expect(() => sink.expectTrace(source)).toThrow('found no trace id');
});

function runInNode(program) {
  const args = ['--input-type=module', '--eval', program];
  return promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname, timeout: 25_000 });
}

test('serves a program with no test runner, which ends by itself', async () => {
  const { stdout } = await runInNode(`
    import { logs, trace } from '@opentelemetry/api';
    import { NodeSDK } from '@opentelemetry/sdk-node';
    import { startOtlpSink } from './index.ts';

    await using sink = await startOtlpSink();
    Object.assign(process.env, sink.env);
    const sdk = new NodeSDK({ serviceName: 'shop', autoDetectResources: false });
    sdk.start();
    const tracer = trace.getTracer('test');
    const response = tracer.startActiveSpan('GET /', (span) => {
      tracer.startSpan('find').end();
      logs.getLogger('test').emit({ body: 'Found' });
      span.end();
      const { traceId, spanId } = span.spanContext();
      return new Response('', { headers: { traceresponse: ['00', traceId, spanId, '01'].join('-') } });
    });

    await sink.expectTrace(response).toHaveShape('shop  GET /\\n  shop  find');
    await sink.expectTrace(response).toHaveLogs('shop info Found');
    console.log((await sink.expectTrace(response).span('fin')).name);
    await sink.expectTrace(response, { timeoutMs: 0 }).toHaveShape('shop  GET /').catch(({ code }) => console.log(code));
    await sdk.shutdown();`);

  expect(stdout).toBe('find\nERR_ASSERTION\n');
});
