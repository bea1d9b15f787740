// A trace context as text, to be stored in a document or sent in headers.
import { type Context, context, isSpanContextValid, propagation, ROOT_CONTEXT, type Span } from '@opentelemetry/api';

/** `traceparent` and its companions, or whatever OTEL_PROPAGATORS puts in their place. */
export type TraceHeaders = Record<string, string>;

/** Baggage is stored with every event and sent on every hop, so a caller gets only this much. */
const MAX_BAGGAGE_BYTES = 1024;

export function traceHeaders(source: Context = context.active()): TraceHeaders {
  const headers: TraceHeaders = {};
  propagation.inject(source, headers);
  if (headers.baggage) headers.baggage = bounded(headers.baggage);
  return headers;
}

/** Starts from nothing, so that missing or malformed headers begin a new trace and never join the active one. */
export function contextOf(headers: Record<string, unknown>): Context {
  return propagation.extract(ROOT_CONTEXT, headers, {
    keys: Object.keys,
    get(_, key) {
      const value = headers[key];
      if (typeof value !== 'string') return undefined;
      return key === 'baggage' ? bounded(value) : value;
    },
  });
}

/** The headers by which a reply names its trace. */
export function traceResponse(span?: Span): Record<string, string> {
  const ids = span?.spanContext();
  if (!ids || !isSpanContextValid(ids)) return {};
  const value = `00-${ids.traceId}-${ids.spanId}-${ids.traceFlags.toString(16).padStart(2, '0')}`;
  // W3C's draft has moved from the first header to the second, which a browser can read.
  return { traceresponse: value, 'server-timing': `trace;desc=${value}` };
}

/** Keeps the leading members that fit whole. */
function bounded(baggage: string): string {
  if (baggage.length <= MAX_BAGGAGE_BYTES) return baggage;
  return baggage.slice(0, Math.max(0, baggage.lastIndexOf(',', MAX_BAGGAGE_BYTES)));
}
