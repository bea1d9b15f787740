import { InMemorySpanExporter, SimpleSpanProcessor, TracerProvider } from '@opentelemetry/sdk-trace';
import { expect, test } from 'vitest';
import { endOpenSpans, openSpans } from './open-spans.ts';

test('the end cuts short the spans that are open and those that begin later, and exports each once', async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new TracerProvider({ spanProcessors: [new SimpleSpanProcessor({ exporter }), openSpans] });
  const tracer = provider.getTracer('test');
  tracer.startSpan('done').end();
  const open = tracer.startSpan('open');

  endOpenSpans();
  tracer.startSpan('late');
  open.end();
  await provider.forceFlush();

  expect(exporter.getFinishedSpans().map(({ name, attributes }) => [name, attributes['error.type']])).toEqual([
    ['done', undefined],
    ['open', 'Stopped'],
    ['late', 'Stopped'],
  ]);
});
