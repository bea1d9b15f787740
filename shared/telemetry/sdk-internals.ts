// The only place that reaches into OpenTelemetry or node:http. If an upgrade moves a part, we warn and do without it.
import { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import { warnOnce } from './warnings.ts';

const API = Symbol.for('opentelemetry.js.api.1');

export interface Answer {
  status: 'success' | 'retryable' | 'failure';
  error?: Error & { code?: number | string; metadata?: { get(name: string): Buffer[] } };
  retryInMillis?: number;
  partialSuccess?: { rejectedSpans?: number | string; rejectedLogRecords?: number | string; errorMessage?: string };
}

/** One request, which may take `timeouts` times the exporter's timeout. */
export type Request<Item> = (items: Item[], timeouts: number) => Promise<Answer>;

export function warnMoved(loss: string): undefined {
  warnOnce(`This version of OpenTelemetry is not one that we know, so ${loss}`);
}

/** An exporter hides Retry-After and `partialSuccess`, and over HTTP it retries on timers that keep the process alive. */
export function singleRequestOf<Item>(exporter: object, isHttp: boolean): Request<Item> | undefined {
  const { _serializer: serializer, _transport: outer, _timeout: timeoutMs } = Reflect.get(exporter, '_delegate') ?? {};
  const transport = isHttp ? outer?.['_transport'] : outer;
  if (!transport?.send || !serializer?.serializeRequest || !timeoutMs) return warnMoved('its exporters do the retries');

  return async (items, timeouts) => {
    const { data, ...answer } = await transport.send(serializer.serializeRequest(items), timeoutMs * timeouts);
    try {
      return { ...answer, partialSuccess: data && serializer.deserializeResponse(data).partialSuccess };
    } catch {
      // A gateway may say "OK" in plain text. The batch is taken all the same.
      return answer;
    }
  };
}

/** A span processor's flush does not wait for an export that is in flight. Only its exporter's does. */
export function spanExportersOf(provider: object): object[] {
  const processors: object[] | undefined = Reflect.get(provider, '_activeSpanProcessor')?.['_spanProcessors'];
  if (!processors && 'forceFlush' in provider) warnMoved('a flush may not wait for the last spans');
  return processors?.flatMap((processor) => Reflect.get(processor, '_exporter') ?? []) ?? [];
}

/** The API does not tell that an older copy of it has registered an SDK, and cannot replace that one. */
export function registeredApi(): { version: string; trace?: unknown; context?: unknown } | undefined {
  return Reflect.get(globalThis, API);
}

/** An older API can use a newer SDK, so the preloaded instrumentations go on working after ours is registered. */
export function unregisterPreloaded(): void {
  Reflect.deleteProperty(globalThis, API);
}

/** We cannot give another SDK's HTTP instrumentation a hook. It wraps `emit`, so this server gets the unwrapped one. */
export function hideFromPreloaded(server: EventEmitter): void {
  if (server.emit !== EventEmitter.prototype.emit) server.emit = EventEmitter.prototype.emit;
}

/** Node's `writeHead` takes a list of pairs only while no header is set. An app that passes one must not crash on ours. */
export function keepTakingPairs(response: ServerResponse): void {
  const { writeHead } = response;
  const flat = (given: unknown): unknown => (Array.isArray(given) && Array.isArray(given[0]) ? given.flat() : given);
  response.writeHead = (...args: unknown[]) => Reflect.apply(writeHead, response, args.map(flat));
}
