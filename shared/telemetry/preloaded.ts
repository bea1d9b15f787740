// NODE_OPTIONS may have started another SDK before us, as the Kubernetes Operator does. The first SDK wins, in silence.
import { EventEmitter } from 'node:events';
import type { Server } from 'node:http';
import { logs, metrics, trace } from '@opentelemetry/api';

const API = Symbol.for('opentelemetry.js.api.1');

export interface Preloaded {
  /** The version of its copy of the OpenTelemetry API. */
  version: string;
  /** Our copy of the API cannot use an SDK that an older copy registered. */
  isUsable: boolean;
}

export function findPreloaded(): Preloaded | undefined {
  const registered = Reflect.get(globalThis, API);
  if (!registered?.trace && !registered?.context) return undefined;
  return { version: registered.version, isUsable: trace.getTracerProvider() === registered.trace };
}

/** An older API can use a newer SDK, so the preloaded instrumentations go on working after ours is registered. */
export function unregisterPreloaded(): void {
  Reflect.deleteProperty(globalThis, API);
}

/** We cannot give another SDK's HTTP instrumentation a hook. It wraps `emit`, so this server gets the unwrapped one. */
export function hideFromPreloaded(server: Server): void {
  if (server.emit !== EventEmitter.prototype.emit) server.emit = EventEmitter.prototype.emit;
}

/** Flushes whichever SDK is registered, and leaves it running. */
export async function flushPreloaded(): Promise<void> {
  const providers: object[] = [tracerProvider(), logs.getLoggerProvider(), metrics.getMeterProvider()];
  await Promise.allSettled([...providers, ...spanExporters()].map((one) => Reflect.get(one, 'forceFlush')?.call(one)));
}

/** A span processor's flush does not wait for an export that is in flight. Only its exporter's does. */
function spanExporters(): object[] {
  const processors: object[] = Reflect.get(tracerProvider(), '_activeSpanProcessor')?.['_spanProcessors'] ?? [];
  return processors.flatMap((processor) => Reflect.get(processor, '_exporter') ?? []);
}

function tracerProvider(): object {
  const provider = trace.getTracerProvider();
  return Reflect.get(provider, 'getDelegate')?.call(provider) ?? provider;
}
