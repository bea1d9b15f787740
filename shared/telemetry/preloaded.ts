// NODE_OPTIONS may have started another SDK before us, as the Kubernetes Operator does. The first SDK wins, in silence.
import { logs, metrics, type ProxyTracerProvider, trace } from '@opentelemetry/api';
import { registeredApi, spanExportersOf } from './sdk-internals.ts';

export { unregisterPreloaded } from './sdk-internals.ts';

export interface Preloaded {
  /** The version of its copy of the OpenTelemetry API. */
  version: string;
  /** Our copy of the API cannot use an SDK that an older copy registered. */
  isUsable: boolean;
}

export function findPreloaded(): Preloaded | undefined {
  const registered = registeredApi();
  if (!registered?.trace && !registered?.context) return undefined;
  return { version: registered.version, isUsable: trace.getTracerProvider() === registered.trace };
}

/** Flushes whichever SDK is registered, and leaves it running. */
export async function flushPreloaded(): Promise<void> {
  const proxy: Partial<ProxyTracerProvider> = trace.getTracerProvider();
  const tracers = proxy.getDelegate?.() ?? proxy;
  const parts = [tracers, logs.getLoggerProvider(), metrics.getMeterProvider(), ...spanExportersOf(tracers)];
  await Promise.allSettled(parts.map((part: { forceFlush?(): unknown } & object) => part.forceFlush?.()));
}
