import {
  type Attributes,
  type Context,
  context,
  createContextKey,
  INVALID_SPAN_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import { type Ambient, withAmbient } from './ambient.ts';
import { describeError, errorType } from './errors.ts';

export const tracer: Tracer = trace.getTracer('waybill');

/** Set in the context around a `fetch`, this names its span: `GET /api/orders/:id`. */
export const URL_TEMPLATE: symbol = createContextKey('url.template');

const NO_SPAN = trace.wrapSpanContext(INVALID_SPAN_CONTEXT);

/** A call to a server that no instrumentation traces. It gets a span only inside a request or message. */
export function clientSpan<T>(name: string, attributes: Attributes, work: (span: Span) => Promise<T>): Promise<T> {
  if (!trace.getActiveSpan()) return work(NO_SPAN);
  return tracer.startActiveSpan(name, { kind: SpanKind.CLIENT, attributes }, (span) => endAfter(span, work));
}

/** Where a client, producer or consumer span's server is. */
export function serverAttributes(host: string, port: string | number): Attributes {
  return { 'server.address': host.replace(/^\[|\]$/g, ''), 'server.port': Number(port) };
}

interface Continuation {
  kind: SpanKind;
  parent: Context;
  attributes: Attributes;
  ambient: Ambient;
}

/** Carries on the trace of `parent`, whichever process began it and however long ago. */
export function continueTrace<T>(name: string, options: Continuation, work: (span: Span) => Promise<T>): Promise<T> {
  const span = tracer.startSpan(name, { kind: options.kind, attributes: options.attributes }, options.parent);
  const inside = withAmbient(trace.setSpan(options.parent, span), span, options.ambient);
  return context.with(inside, () => endAfter(span, work));
}

export function markFailed(span: Span, error: unknown): void {
  span.setAttribute('error.type', errorType(error));
  span.setStatus({ code: SpanStatusCode.ERROR, message: describeError(error) });
}

async function endAfter<T>(span: Span, work: (span: Span) => Promise<T>): Promise<T> {
  try {
    return await work(span);
  } catch (error) {
    markFailed(span, error);
    throw error;
  } finally {
    span.end();
  }
}
