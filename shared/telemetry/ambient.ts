// Ambient attributes are what every log line of a request or message should say, without each function passing it on.
import { type Attributes, type Context, context, createContextKey, ROOT_CONTEXT, type Span } from '@opentelemetry/api';
import { getRPCMetadata, suppressTracing } from '@opentelemetry/core';

/** The names are the application's own, such as `order.id`. */
export type Ambient = Record<string, string>;

interface Scope {
  values: Ambient;
  span: Span;
}

const SCOPE = createContextKey('waybill.ambient');
const UNTRACED = suppressTracing(ROOT_CONTEXT);

/** The scopes of an app's own requests, which the HTTP instrumentation traces. */
const ofRequests = new WeakMap<object, Scope>();

function scopeOf(source: Context): Scope | undefined {
  const own = source.getValue(SCOPE) as Scope | undefined;
  // The active span may be a middleware's. This has the server span.
  const request = own ? undefined : getRPCMetadata(source);
  if (!request) return own;
  if (!ofRequests.has(request)) ofRequests.set(request, { span: request.span, values: {} });
  return ofRequests.get(request);
}

/** Begins the scope of one request or message, whose span is `span`. */
export function withAmbient(parent: Context, span: Span, values: Ambient = {}): Context {
  span.setAttributes(values);
  return parent.setValue(SCOPE, { span, values: { ...values } });
}

export function ambient(source: Context = context.active()): Ambient | undefined {
  return scopeOf(source)?.values;
}

/** Adds `values` to the span of the request or message, and to each of its later log lines. */
export function annotate(values: Ambient, spanOnly?: Attributes): void {
  const scope = scopeOf(context.active());
  if (!scope) return;
  Object.assign(scope.values, values);
  scope.span.setAttributes(values);
  if (spanOnly) scope.span.setAttributes(spanOnly);
}

/** A timer or socket inherits the context that made it. Use this for work that outlives a request, to leave its trace. */
export function detached<T>(work: () => T): T {
  return context.with(ROOT_CONTEXT, work);
}

/** Like `detached`, and no instrumentation makes a span either. It is for probes, and for calls that have a span already. */
export function untraced<T>(work: () => T): T {
  return context.with(UNTRACED, work);
}
