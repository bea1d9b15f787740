import {
  type Attributes,
  context,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  TraceFlags,
} from '@opentelemetry/api';
import type { Request, Response } from 'express';
import { withAmbient } from '../telemetry/ambient.ts';
import { durations, secondsSince } from '../telemetry/instruments.ts';
import { tracer } from '../telemetry/span.ts';
import { contextOf } from '../telemetry/trace-headers.ts';
import type { Route } from './route.ts';

const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'TRACE', 'QUERY']);

type Handler = (request: Request, response: Response) => unknown;
export type Traced = (handler: Handler, trust?: Route['trustCallerTrace']) => Handler;

/** Runs a handler in the request's server span, and times it. The query and the client's address are left out. */
export function traceRequests(): Traced {
  const duration = durations('http.server.request.duration');

  return (handler, trust) => (request, response) => {
    const start = performance.now();
    const isKnown = METHODS.has(request.method);
    // The route's pattern, never the path: names and labels hold no ids.
    const route: string | undefined = request.route?.path;
    const name = (isKnown ? request.method : 'HTTP') + (route ? ` ${route}` : '');
    const labels: Attributes = { 'http.request.method': isKnown ? request.method : '_OTHER', 'url.scheme': 'http' };
    if (route) labels['http.route'] = route;

    const caller = contextOf(request.headers);
    const ids = trace.getSpanContext(caller);
    const isTrusted = trust === 'if-sampled' ? ids && ids.traceFlags & TraceFlags.SAMPLED : trust !== false;
    // Of a caller that is not trusted, only the ids are kept: not its sampling decision, `tracestate` or baggage.
    const parent = isTrusted ? caller : ROOT_CONTEXT;
    const links = ids && !isTrusted ? [{ context: { ...ids, traceState: undefined } }] : undefined;
    const attributes = { 'url.path': request.path };
    const span = tracer.startSpan(name, { kind: SpanKind.SERVER, attributes, links }, parent);
    if (!isKnown) span.setAttribute('http.request.method_original', request.method);

    response.on('close', () => {
      if (response.headersSent) labels['http.response.status_code'] = response.statusCode;
      if (!response.headersSent || response.statusCode >= 500) {
        labels['error.type'] = response.headersSent ? String(response.statusCode) : 'client_gone';
        span.setStatus({ code: SpanStatusCode.ERROR, message: response.locals.cause });
      }
      span.setAttributes(labels).end();
      duration.record(secondsSince(start), labels);
    });
    return context.with(withAmbient(trace.setSpan(parent, span), span), () => handler(request, response));
  };
}
