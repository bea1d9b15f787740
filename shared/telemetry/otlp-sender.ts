// Sends one batch once with an exporter of the SDK, and tells what the answer means in OTLP.
import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import { context, createContextKey, ROOT_CONTEXT } from '@opentelemetry/api';
import { type ExportResult, suppressTracing } from '@opentelemetry/core';
import { type Answer, type Request, singleRequestOf } from './sdk-internals.ts';

export type Kind = 'console' | 'grpc' | 'http/json' | 'http/protobuf';
export type ExporterClass<Item> = new (options?: { userAgent: string }) => Exporter<Item>;

interface Exporter<Item> {
  export(items: Item[], done: (result: ExportResult) => void): void;
  shutdown(): Promise<void>;
}

export interface Outcome extends Omit<Answer, 'status'> {
  /** The last three allow another attempt. `busy` asks us to wait, and after `silent` the batch may yet be taken. */
  kind: 'taken' | 'refused' | 'too-large' | 'failed' | 'busy' | 'silent';
}

export type Send<Item> = (items: Item[], timeouts: number) => Promise<Outcome>;

type Reply = { status?: number };

const EXPORT = createContextKey('waybill.export');
const CONNECT_MS = 10_000;
const GRPC = { cancelled: 1, deadlineExceeded: 4, aborted: 10, outOfRange: 11, unavailable: 14, dataLoss: 15 };
const RESOURCE_EXHAUSTED = 8;

/** These keep the process alive, which an HTTP export does not. */
export const grpcCalls: Set<Promise<unknown>> = new Set();

subscribe('http.client.request.created', (message) => {
  const reply = context.active().getValue(EXPORT) as Reply | undefined;
  if (!reply) return;
  const { request } = message as { request: ClientRequest };
  // An export must not keep a finished program alive. The exporter's own timeout begins only once it has connected.
  request.once('socket', (socket) => socket.unref().setTimeout(CONNECT_MS));
  // The exporter does not tell a 429 from a 502.
  request.once('response', ({ statusCode }) => (reply.status = statusCode));
});

export function senderOf<Item>(kind: Kind, Class: ExporterClass<Item>, signal: string): Send<Item> {
  // gRPC channels with the same options share one connection, and its wait after a failure.
  if (kind === 'grpc') return overGrpc(() => new Class({ userAgent: `waybill-${signal}` }));
  const exporter = new Class();
  const request = (kind !== 'console' && singleRequestOf(exporter, true)) || stockRequestOf(exporter);
  return async (items, timeouts) => {
    const reply: Reply = {};
    const exporting = suppressTracing(ROOT_CONTEXT).setValue(EXPORT, reply);
    const answer = await context.with(exporting, () => request(items, timeouts));
    return { ...answer, kind: httpKindOf(answer, reply) };
  };
}

function overGrpc<Item>(connect: () => Exporter<Item>): Send<Item> {
  let exporter = connect();
  return async (items, timeouts) => {
    const call = (singleRequestOf(exporter, false) ?? stockRequestOf(exporter))(items, timeouts);
    grpcCalls.add(call);
    const answer = await call.finally(() => grpcCalls.delete(call));
    const retryInMillis = retryInfoOf(answer);
    const kind = grpcKindOf(answer, retryInMillis);
    if (kind === 'failed' || kind === 'silent') {
      // A channel that has failed waits up to two minutes before it connects again. A new one does not.
      await exporter.shutdown();
      exporter = connect();
    }
    return { ...answer, retryInMillis, kind };
  };
}

function stockRequestOf<Item>(exporter: Exporter<Item>): Request<Item> {
  return (items) =>
    new Promise((resolve) =>
      exporter.export(items, ({ error }) => resolve({ status: error ? 'failure' : 'success', error })),
    );
}

function httpKindOf({ status, error, retryInMillis = 0 }: Answer, reply: Reply): Outcome['kind'] {
  if (status === 'success') return 'taken';
  if (reply.status === 429 || retryInMillis > 0) return 'busy';
  if (error?.message === 'Request timed out') return 'silent';
  // A status is a number. A code in words, such as CERT_HAS_EXPIRED, means that there was no answer.
  if (status === 'retryable' || typeof error?.code === 'string') return 'failed';
  return error?.code === 413 ? 'too-large' : 'refused';
}

function grpcKindOf({ error }: Answer, retryInMillis?: number): Outcome['kind'] {
  if (!error) return 'taken';
  if (error.code === GRPC.deadlineExceeded) return 'silent';
  if (error.code === RESOURCE_EXHAUSTED) return retryInMillis === undefined ? 'too-large' : 'busy';
  if (!Object.values<unknown>(GRPC).includes(error.code)) return 'refused';
  return retryInMillis ? 'busy' : 'failed';
}

/** The delay in a status's RetryInfo, which is protobuf: the type's name, five bytes of framing, then the seconds. */
function retryInfoOf({ error }: Answer): number | undefined {
  const [details] = error?.metadata?.get('grpc-status-details-bin') ?? [];
  const info = details?.toString('latin1').split('google.rpc.RetryInfo')[1];
  if (info === undefined) return undefined;
  return info[4] === '\b' ? info.charCodeAt(5) * 1000 : 0;
}
