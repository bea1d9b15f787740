import { type ExpectOptions, expectTrace, type TraceAssertions, type TraceSource } from './expect-trace.ts';
import { listen } from './listen.ts';
import { loadProtobuf } from './protobuf.ts';
import { createReceiver } from './receiver.ts';
import { Store } from './store.ts';

export interface SinkOptions {
  /** By default, a free one. */
  port?: number;
  /** About how much memory the traces may take: 64 MB by default. A span counts as about 1 KB. */
  maxBytes?: number;
}

export interface OtlpSink extends AsyncDisposable {
  url: string;
  /** The variables that make a service export to this sink, with short delays. */
  env: Record<string, string>;
  store: Store;
  expectTrace(source: TraceSource, options?: ExpectOptions): TraceAssertions;
  close(): Promise<void>;
}

/** Receives spans, logs and metrics over OTLP/HTTP on loopback, and keeps them in memory. */
export async function startOtlpSink({ port = 0, maxBytes = 64 * 2 ** 20 }: SinkOptions = {}): Promise<OtlpSink> {
  const store = new Store(maxBytes);
  const { url, close } = await listen(createReceiver(store, await loadProtobuf()), port);
  return {
    url,
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/protobuf',
      OTEL_BSP_SCHEDULE_DELAY: '50',
      OTEL_BLRP_SCHEDULE_DELAY: '50',
      OTEL_METRIC_EXPORT_INTERVAL: '1000',
    },
    store,
    expectTrace: (source, options) => expectTrace(store, source, options),
    close,
    [Symbol.asyncDispose]: close,
  };
}
