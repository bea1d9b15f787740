// Sends one batch once with an exporter of the SDK, and tells whether OTLP allows another attempt.
import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import { context, createContextKey, ROOT_CONTEXT } from '@opentelemetry/api';
import { type ExportResult, suppressTracing } from '@opentelemetry/core';

export interface Exporter<Item> {
  export(items: Item[], done: (result: ExportResult) => void): void;
  shutdown(): Promise<void>;
}

export interface Outcome {
  error?: Error;
  /** Set if the batch may be sent again: the least wait that the endpoint asked for, or 0. */
  retryInMs?: number;
  /** No answer came in time, so the endpoint may yet take the batch. */
  isSilent?: boolean;
}

export type Send<Item> = (items: Item[]) => Promise<Outcome>;

const IS_EXPORT = createContextKey('waybill.export');
const EXPORTING = suppressTracing(ROOT_CONTEXT).setValue(IS_EXPORT, true);
const CONNECT_MS = 10_000;
const GRPC = { cancelled: 1, deadlineExceeded: 4, aborted: 10, outOfRange: 11, unavailable: 14, dataLoss: 15 };
const RESOURCE_EXHAUSTED = 8;

// An export must not keep a finished program alive. The exporter's own timeout begins only once it has connected.
subscribe('http.client.request.created', (message) => {
  if (!context.active().getValue(IS_EXPORT)) return;
  (message as { request: ClientRequest }).request.once('socket', (socket) => socket.unref().setTimeout(CONNECT_MS));
});

export function sendOnce<Item>(exporter: Exporter<Item>, items: Item[]): Promise<Outcome> {
  return new Promise<Outcome>((resolve) => context.with(EXPORTING, () => exporter.export(items, resolve))).catch(
    (error: Error) => ({ error }),
  );
}

export function overHttp<Item>(exporter: Exporter<Item>): Send<Item> {
  // The exporter retries for a few seconds, on timers that keep the process alive, and then hides Retry-After.
  // No option turns that off, so put the transport that it wraps in its place.
  const delegate = Reflect.get(exporter, '_delegate');
  const transport = Reflect.get(Reflect.get(delegate, '_transport'), '_transport');
  let answer: { status?: string; retryInMillis?: number } = {};
  Reflect.set(delegate, '_transport', { send: async (...args: unknown[]) => (answer = await transport.send(...args)) });

  return async (items) => {
    answer = {};
    const { error } = await sendOnce(exporter, items);
    // A status is a number. A code in words, such as CERT_HAS_EXPIRED, means that there was no answer.
    const mayRetry = answer.status === 'retryable' || (answer.status && typeof codeOf(error) === 'string');
    if (!mayRetry) return { error };
    return { error, retryInMs: answer.retryInMillis || 0, isSilent: error?.message === 'Request timed out' };
  };
}

export function overGrpc<Item>(connect: () => Exporter<Item>): Send<Item> {
  let exporter = connect();
  return async (items) => {
    const { error } = await sendOnce(exporter, items);
    const code = codeOf(error);
    const asked = error && retryInfoOf(error);
    const mayRetry = code === RESOURCE_EXHAUSTED ? asked !== undefined : Object.values<unknown>(GRPC).includes(code);
    if (!mayRetry) return { error };
    // A channel that has failed waits up to two minutes before it connects again. A new one does not.
    await exporter.shutdown();
    exporter = connect();
    return { error, retryInMs: asked ?? 0, isSilent: code === GRPC.deadlineExceeded };
  };
}

function codeOf(error?: Error): unknown {
  return error && Reflect.get(error, 'code');
}

/** The delay in a status's RetryInfo, which is protobuf: the type's name, five bytes of framing, then the seconds. */
function retryInfoOf(error: Error): number | undefined {
  const details: Buffer | undefined = Reflect.get(error, 'metadata')?.get('grpc-status-details-bin')[0];
  const info = details?.toString('latin1').split('google.rpc.RetryInfo')[1];
  if (info === undefined) return undefined;
  return info[4] === '\b' ? info.charCodeAt(5) * 1000 : 0;
}
