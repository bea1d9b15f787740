import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { context, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator } from '@opentelemetry/core';
import { InMemorySpanExporter, SimpleSpanProcessor, TracerProvider } from '@opentelemetry/sdk-trace';
import { expect, onTestFinished, test, vi } from 'vitest';
import { json } from './reply.ts';
import { route } from './route.ts';
import { listen } from './server.ts';

const exporter = new InMemorySpanExporter();
const propagators = [new W3CTraceContextPropagator(), new W3CBaggagePropagator()];
trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [new SimpleSpanProcessor({ exporter })] }));
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
propagation.setGlobalPropagator(new CompositePropagator({ propagators }));
const [traceId, spanId] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

async function serve(api) {
  const port = await freePort();
  const health = { dependencies: [], connecting: () => [], isStopping: () => false };
  const server = await listen('test', api, { host: '127.0.0.1', port }, health);
  onTestFinished(() => server.drain());
  return `http://127.0.0.1:${port}`;
}

test('a service with no routes still answers its probe', async () => {
  const url = await serve({});

  expect([(await fetch(`${url}/health/live`)).status, (await fetch(`${url}/other`)).status]).toEqual([200, 404]);
});

test.each([
  [undefined, true],
  [false, false],
])('with trustCallerTrace %s, a sampled caller is continued: %s', async (trustCallerTrace, isContinued) => {
  const handle = async () =>
    json(200, { traceId: trace.getActiveSpan().spanContext().traceId, hasBaggage: !!propagation.getActiveBaggage() });
  const url = await serve({ routes: [route({ method: 'get', path: '/', trustCallerTrace, handle })] });
  const headers = { traceparent: `00-${traceId}-${spanId}-01`, tracestate: 'vendor=theirs', baggage: 'from=them' };
  const seen = await (await fetch(url, { headers })).json();
  const spanOf = () => exporter.getFinishedSpans().find((span) => span.spanContext().traceId === seen.traceId);
  await expect.poll(spanOf, { timeout: 20_000 }).toBeDefined();

  expect([seen.traceId === traceId, seen.hasBaggage, !!spanOf().spanContext().traceState]).toEqual(
    Array(3).fill(isContinued),
  );
  expect(spanOf().links.map((link) => link.context.spanId)).toEqual(isContinued ? [] : [spanId]);
});

test('at a stop, each of three pipelined requests gets its reply', async () => {
  const [port, release, handle] = [await freePort(), Promise.withResolvers(), vi.fn(() => release.promise)];
  const api = { routes: [route({ method: 'get', path: '/', handle })] };
  const server = await listen('test', api, { host: '127.0.0.1', port }, { dependencies: [] });
  const socket = connect(port, '127.0.0.1');
  socket.write('GET / HTTP/1.1\r\nHost: test\r\n\r\n'.repeat(3));
  await vi.waitUntil(() => handle.mock.calls.length === 3, { timeout: 10_000 });

  const drained = server.drain();
  release.resolve(json(200, {}));
  expect((await text(socket)).match(/HTTP\/1.1 200/g)).toHaveLength(3);
  await drained;
});
