// The SDK builds its exporters from the environment only if we add no processor of our own, so we build them here.
import { setImmediate } from 'node:timers/promises';
import { getNumberFromEnv, getStringFromEnv, getStringListFromEnv } from '@opentelemetry/core';
import * as grpcLogs from '@opentelemetry/exporter-logs-otlp-grpc';
import * as jsonLogs from '@opentelemetry/exporter-logs-otlp-http';
import * as protobufLogs from '@opentelemetry/exporter-logs-otlp-proto';
import * as grpcSpans from '@opentelemetry/exporter-trace-otlp-grpc';
import * as jsonSpans from '@opentelemetry/exporter-trace-otlp-http';
import * as protobufSpans from '@opentelemetry/exporter-trace-otlp-proto';
import { BatchLogRecordProcessor, ConsoleLogRecordExporter, type LogRecordProcessor } from '@opentelemetry/sdk-logs';
import { BatchSpanProcessor, ConsoleSpanExporter, type SpanProcessor } from '@opentelemetry/sdk-trace';
import { dropped, processorMetrics, type Signal } from './dropped.ts';
import { ExportQueue } from './export-queue.ts';
import { type Exporter, overGrpc, overHttp, type Send, sendOnce } from './otlp-sender.ts';

/** Hears of each export: of a signal that is failing, or else of a success. */
export type OnExport = (signal: Signal, result: { error?: Error }) => void;

type Kind = 'console' | 'grpc' | 'http/json' | 'http/protobuf';
type Exporters<Item> = Record<Kind, new (options?: { userAgent: string }) => Exporter<Item>>;

/** The SDK's default of 2,048 overflows in a busy quarter of a second. */
const QUEUE_SIZE = 8192;
const BATCH_SIZE = 512;

const queues: { drain(): Promise<void> }[] = [];
const failures = new Map<Signal, Error>();

export function spanExport(onExport: OnExport): SpanProcessor[] {
  const exporters = {
    console: ConsoleSpanExporter,
    grpc: grpcSpans.OTLPTraceExporter,
    'http/json': jsonSpans.OTLPTraceExporter,
    'http/protobuf': protobufSpans.OTLPTraceExporter,
  };
  return kindsFor('TRACES').map((kind) => new BatchSpanProcessor(batching('spans', kind, exporters, onExport)));
}

export function logExport(onExport: OnExport): LogRecordProcessor[] {
  const exporters = {
    console: ConsoleLogRecordExporter,
    grpc: grpcLogs.OTLPLogExporter,
    'http/json': jsonLogs.OTLPLogExporter,
    'http/protobuf': protobufLogs.OTLPLogExporter,
  };
  return kindsFor('LOGS').map((kind) => new BatchLogRecordProcessor(batching('logs', kind, exporters, onExport)));
}

/** Resolves when all that the processors have exported so far is sent, and rejects if some of it is lost. */
export async function drainQueues(): Promise<void> {
  const before = dropped.spans + dropped.logs;
  // The processors hand their batches on within this turn of the event loop.
  await setImmediate();
  await Promise.all(queues.map((queue) => queue.drain()));
  if (dropped.spans + dropped.logs > before) throw new Error('Some telemetry was dropped');
}

/** The variables were checked at start. */
function kindsFor(signal: 'TRACES' | 'LOGS'): Kind[] {
  const names = new Set(getStringListFromEnv(`OTEL_${signal}_EXPORTER`) ?? ['otlp']);
  const protocol =
    getStringFromEnv(`OTEL_EXPORTER_OTLP_${signal}_PROTOCOL`) ?? getStringFromEnv('OTEL_EXPORTER_OTLP_PROTOCOL');
  names.delete('none');
  return [...names].map((name) => (name === 'otlp' ? (protocol ?? 'http/protobuf') : name) as Kind);
}

function batching<Item>(
  signal: Signal,
  kind: Kind,
  exporters: Exporters<Item>,
  onExport: OnExport,
): { exporter: ExportQueue<Item> } {
  const setting = (name: string): number | undefined =>
    getNumberFromEnv(`OTEL_${signal === 'spans' ? 'BSP' : 'BLRP'}_${name}`);
  const options = {
    maxQueueSize: setting('MAX_QUEUE_SIZE') ?? QUEUE_SIZE,
    maxExportBatchSize: setting('MAX_EXPORT_BATCH_SIZE') ?? BATCH_SIZE,
    scheduledDelayMillis: setting('SCHEDULE_DELAY'),
    selfObsMeterProvider: processorMetrics,
  };
  const exporter = new ExportQueue({
    ...options,
    send: senderOf(signal, kind, exporters),
    onDropped: (count) => (dropped[signal] += count),
    onResult(error) {
      if (error) failures.set(signal, error);
      else failures.delete(signal);
      const [[failing, failure] = [signal]] = failures;
      onExport(failing, { error: failure });
    },
  });
  queues.push(exporter);
  return { ...options, exporter };
}

function senderOf<Item>(signal: Signal, kind: Kind, exporters: Exporters<Item>): Send<Item> {
  // gRPC channels with the same options share one connection, and its wait after a failure.
  if (kind === 'grpc') return overGrpc(() => new exporters.grpc({ userAgent: `waybill-${signal}` }));
  const exporter = new exporters[kind]();
  return kind === 'console' ? (items) => sendOnce(exporter, items) : overHttp(exporter);
}
