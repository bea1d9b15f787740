// These fail when an upgrade moves a part of OpenTelemetry that sdk-internals.ts touches.
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { trace } from '@opentelemetry/api';
import { getNodeAutoInstrumentations } from '@opentelemetry/auto-instrumentations-node';
import { BatchSpanProcessor, InMemorySpanExporter, TracerProvider } from '@opentelemetry/sdk-trace';
import { expect, onTestFinished, test } from 'vitest';
import { senderOf } from './otlp-sender.ts';
import {
  hideFromPreloaded,
  registeredApi,
  singleRequestOf,
  spanExportersOf,
  unregisterPreloaded,
} from './sdk-internals.ts';
import { onWarning } from './warnings.ts';

const warnings = [];
onWarning((problem) => warnings.push(problem));

test.each(['trace', 'logs'].flatMap((signal) => ['proto', 'http', 'grpc'].map((kind) => `${signal}-otlp-${kind}`)))(
  'exporter-%s has its transport where we look',
  async (name) => {
    const { OTLPTraceExporter, OTLPLogExporter } = await import(`@opentelemetry/exporter-${name}`);
    const exporter = new (OTLPTraceExporter ?? OTLPLogExporter)();
    expect(singleRequestOf(exporter, !name.endsWith('grpc'))).toBeTypeOf('function');
  },
);

test("a provider has its processors' exporters where we look", () => {
  const exporter = new InMemorySpanExporter();
  expect(spanExportersOf(new TracerProvider({ spanProcessors: [new BatchSpanProcessor({ exporter })] }))).toEqual([
    exporter,
  ]);
});

test('the API registers an SDK where we look, and takes another once that is removed', () => {
  onTestFinished(unregisterPreloaded);
  trace.setGlobalTracerProvider(new TracerProvider());
  expect(registeredApi()).toMatchObject({ version: expect.any(String), trace: trace.getTracerProvider() });
  unregisterPreloaded();
  expect(trace.setGlobalTracerProvider(new TracerProvider())).toBe(true);
});

test('the HTTP instrumentation wraps the method that we restore', () => {
  const instrumentations = getNodeAutoInstrumentations();
  onTestFinished(() => instrumentations.forEach((one) => one.disable()));
  createRequire(import.meta.url)('node:http');
  const [traced, hidden] = [createServer(), createServer()];
  hideFromPreloaded(hidden);
  expect(hidden.emit).not.toBe(traced.emit);
});

test.each(['http/protobuf', 'grpc'])('an exporter for %s that has changed is used as it is', async (kind) => {
  const exported = [];
  class Changed {
    export(items, done) {
      exported.push(...items);
      done(items[0] === 'bad' ? { code: 1, error: new Error('Refused') } : { code: 0 });
    }
  }
  const send = senderOf(kind, Changed, 'spans');

  expect([await send(['good'], 1), await send(['bad'], 1)]).toMatchObject([{ kind: 'taken' }, { kind: 'refused' }]);
  expect(exported).toEqual(['good', 'bad']);
  expect(warnings.filter((one) => one.includes('its exporters do the retries'))).toHaveLength(1);
});

test('a provider that has changed is flushed without its exporters', async () => {
  const changed = { forceFlush() {} };
  expect([spanExportersOf(changed), spanExportersOf(changed)]).toEqual([[], []]);
  await expect.poll(() => warnings.filter((one) => one.includes('a flush may not wait'))).toHaveLength(1);
});
