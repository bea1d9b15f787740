import type { ServerResponse } from 'node:http';
import { trace } from '@opentelemetry/api';
import { traceResponse } from '../telemetry/trace-headers.ts';
import type { Html } from './html.ts';
import { SECURITY_HEADERS } from './security-headers.ts';

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body?: string;
}

export const NO_CONTENT: Reply = { status: 204, headers: {} };

export function json(status: number, value: unknown, headers?: Record<string, string>): Reply {
  return jsonText(status, JSON.stringify(value), headers);
}

export function jsonText(status: number, body: string, headers?: Record<string, string>): Reply {
  return { status, headers: { 'content-type': 'application/json; charset=utf-8', ...headers }, body };
}

export function page(status: number, { text }: Html, headers?: Record<string, string>): Reply {
  return { status, headers: { 'content-type': 'text/html; charset=utf-8', ...headers }, body: text };
}

/** The first reply wins: a handler may finish after its deadline has answered for it. */
export function send(response: ServerResponse, { status, headers, body = '' }: Reply): void {
  if (response.headersSent) return;
  const ours = { ...traceResponse(trace.getActiveSpan()), ...headers };
  if (status !== 204) ours['content-length'] = String(Buffer.byteLength(body));
  response.writeHead(status, [...SECURITY_HEADERS, ...Object.entries(ours).flat()]).end(body);
}
