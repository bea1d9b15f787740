import { Router } from 'express';
import type { ErrorRequestHandler } from 'express';
import type { Store } from '../../shared/testing/store.ts';
import { writeLogs, writeSpans } from './write-otlp.ts';

const NOT_FOUND = { error: { httpCode: 404, message: 'No traces found' } };
const BAD_ID = { error: { httpCode: 400, message: 'A trace id has 32 hex digits' } };

// Express throws this for a path that is not valid percent-encoding.
const refuseBadId: ErrorRequestHandler = (error, _request, response, next) => {
  if (error instanceof URIError) response.status(400).json(BAD_ID);
  else next(error);
};

/** A trace as Jaeger serves it, and its logs, which Jaeger does not keep, in the same manner. */
export function apiRoutes(store: Store): Router {
  return Router()
    .get('/api/v3/traces/:id', (request, response) => {
      const trace = store.trace(request.params.id.toLowerCase());
      if (trace?.spans.length) response.json({ result: writeSpans(trace.spans) });
      else response.status(404).json(NOT_FOUND);
    })
    .get('/api/v3/traces/:id/logs', (request, response) => {
      const trace = store.trace(request.params.id.toLowerCase());
      if (trace) response.json({ result: writeLogs(trace.logs) });
      else response.status(404).json(NOT_FOUND);
    })
    .use(refuseBadId);
}
