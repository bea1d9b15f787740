// The SDK builds its exporters from the environment only if we add no processor of our own, so we build them here.
import { TraceFlags } from '@opentelemetry/api';
import { getNumberFromEnv, getStringFromEnv, getStringListFromEnv, globalErrorHandler } from '@opentelemetry/core';
import * as grpcLogs from '@opentelemetry/exporter-logs-otlp-grpc';
import * as jsonLogs from '@opentelemetry/exporter-logs-otlp-http';
import * as protobufLogs from '@opentelemetry/exporter-logs-otlp-proto';
import * as grpcSpans from '@opentelemetry/exporter-trace-otlp-grpc';
import * as jsonSpans from '@opentelemetry/exporter-trace-otlp-http';
import * as protobufSpans from '@opentelemetry/exporter-trace-otlp-proto';
import { ConsoleLogRecordExporter, type LogRecordProcessor, type ReadableLogRecord } from '@opentelemetry/sdk-logs';
import { ConsoleSpanExporter, type ReadableSpan, type SpanProcessor } from '@opentelemetry/sdk-trace';
import { dropped, type Signal } from './dropped.ts';
import { ExportQueue } from './export-queue.ts';
import { type Kind, type ExporterClass, senderOf } from './otlp-sender.ts';

/** Hears of each export: of a signal that is failing, or else of a success. */
export type OnExport = (signal: Signal, result: { error?: Error }) => void;

type Items = { spans: ReadableSpan; logs: ReadableLogRecord };

const EXPORTERS: Record<Kind, { [S in Signal]: ExporterClass<Items[S]> }> = {
  console: { spans: ConsoleSpanExporter, logs: ConsoleLogRecordExporter },
  grpc: { spans: grpcSpans.OTLPTraceExporter, logs: grpcLogs.OTLPLogExporter },
  'http/json': { spans: jsonSpans.OTLPTraceExporter, logs: jsonLogs.OTLPLogExporter },
  'http/protobuf': { spans: protobufSpans.OTLPTraceExporter, logs: protobufLogs.OTLPLogExporter },
};
const SETTINGS = {
  spans: { name: 'TRACES', prefix: 'OTEL_BSP', delayMs: 5000 },
  logs: { name: 'LOGS', prefix: 'OTEL_BLRP', delayMs: 1000 },
};
/** The SDK's default of 2,048 overflows in a busy quarter of a second. */
const QUEUE_SIZE = 8192;
const BATCH_SIZE = 512;
const BYTES_PER_ITEM = 4096;
/** About what a value takes in memory, beside its text. */
const OVERHEAD = 24;

const queues: { drain(): Promise<void> }[] = [];
const failures = new Map<Signal, Error>();

export function spanExport(onExport: OnExport): SpanProcessor[] {
  return queuesOf('spans', onExport).map((queue) => ({
    onStart() {},
    onEnd(span) {
      if (!(span.spanContext().traceFlags & TraceFlags.SAMPLED)) return;
      queue.add(span, sizeOf(span.attributes) + sizeOf(span.events) + sizeOf(span.links) + sizeOf(span.status));
    },
    ...flushing(queue),
  }));
}

export function logExport(onExport: OnExport): LogRecordProcessor[] {
  return queuesOf('logs', onExport).map((queue) => ({
    onEmit: (record) => queue.add(record, sizeOf(record.attributes) + sizeOf(record.body)),
    ...flushing(queue),
  }));
}

/** Resolves when all spans and log lines so far are sent, and rejects if some of them are lost. */
export async function drainQueues(): Promise<void> {
  const before = dropped.spans + dropped.logs;
  await Promise.all(queues.map((queue) => queue.drain()));
  if (dropped.spans + dropped.logs > before) throw new Error('Some telemetry was dropped');
}

/** The SDK calls these with a timer running that would keep the process alive, so they do not wait. */
function flushing(queue: { drain(): unknown }): Record<'forceFlush' | 'shutdown', () => Promise<void>> {
  const start = async (): Promise<void> => void queue.drain();
  return { forceFlush: start, shutdown: start };
}

function sizeOf(value: unknown): number {
  if (typeof value === 'string') return OVERHEAD + value.length;
  if (typeof value !== 'object' || !value) return OVERHEAD;
  if (Array.isArray(value)) return value.reduce((size: number, one) => size + sizeOf(one), OVERHEAD);
  let size = OVERHEAD;
  for (const key in value) size += key.length + sizeOf(value[key as keyof object]);
  return size;
}

/** One queue for each exporter that the variables name. They were checked at start. */
function queuesOf<S extends Signal>(signal: S, onExport: OnExport): ExportQueue<Items[S]>[] {
  const { name, prefix, delayMs } = SETTINGS[signal];
  const protocol =
    getStringFromEnv(`OTEL_EXPORTER_OTLP_${name}_PROTOCOL`) ?? getStringFromEnv('OTEL_EXPORTER_OTLP_PROTOCOL');
  const chosen = new Set(getStringListFromEnv(`OTEL_${name}_EXPORTER`) ?? ['otlp']);
  chosen.delete('none');
  const variable = `${prefix}_MAX_QUEUE_SIZE`;
  const items = getNumberFromEnv(variable) ?? QUEUE_SIZE;

  return [...chosen].map((one) => {
    const kind = (one === 'otlp' ? (protocol ?? 'http/protobuf') : one) as Kind;
    const send = senderOf<Items[S]>(kind, EXPORTERS[kind][signal], signal);
    const queue = new ExportQueue<Items[S]>({
      signal,
      delayMs: getNumberFromEnv(`${prefix}_SCHEDULE_DELAY`) ?? delayMs,
      batchSize: Math.min(getNumberFromEnv(`${prefix}_MAX_EXPORT_BATCH_SIZE`) ?? BATCH_SIZE, items),
      limit: { items, bytes: Math.max(items, QUEUE_SIZE) * BYTES_PER_ITEM, variable },
      async send(batch, timeouts) {
        await batch[0]?.resource.waitForAsyncAttributes?.();
        return send(batch, timeouts).catch((error: Error) => ({ kind: 'refused', error }));
      },
      onResult(error) {
        if (error) failures.set(signal, error);
        else failures.delete(signal);
        const [[failing, failure] = [signal]] = failures;
        try {
          onExport(failing, { error: failure });
        } catch (thrown) {
          globalErrorHandler(thrown as Error);
        }
      },
    });
    queues.push(queue);
    return queue;
  });
}
