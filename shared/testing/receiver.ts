import express, { type ErrorRequestHandler, type Express } from 'express';
import { z } from 'zod';
import { readLogs, readMetrics, readSpans } from './read-otlp.ts';
import type { Decode, Signal } from './protobuf.ts';
import type { Store } from './store.ts';

const PROTOBUF = 'application/x-protobuf';
// Counted after decompression.
const limit = '32mb';

/** OTLP/HTTP, as protobuf or JSON, compressed or not. */
export function createReceiver(store: Store, decodeProtobuf: Decode): Express {
  const app = express().use(express.raw({ type: PROTOBUF, limit }), express.json({ limit }));

  function receive(path: string, signal: Signal, keep: (payload: unknown) => void) {
    app.post(path, (request, response) => {
      if (request.is(PROTOBUF)) {
        keep(decodeProtobuf(signal, request.body));
        response.type(PROTOBUF).end();
      } else if (request.is('json')) {
        keep(request.body);
        response.json({});
      } else {
        response.status(415).json({ message: `Send a body of type ${PROTOBUF} or application/json` });
      }
    });
  }
  receive('/v1/traces', 'Traces', (payload) => store.addSpans(readSpans(payload)));
  receive('/v1/logs', 'Logs', (payload) => store.addLogs(readLogs(payload)));
  receive('/v1/metrics', 'Metrics', (payload) => store.addMetrics(readMetrics(payload)));

  return app.use(refuse);
}

// A 4xx tells the exporter not to send the same payload again.
const refuse: ErrorRequestHandler = (error, _request, response, _next) => {
  const reason = error instanceof z.ZodError ? z.prettifyError(error) : error.message;
  response.status(error.status ?? 400).json({ message: `Cannot read this as OTLP: ${reason}` });
};
