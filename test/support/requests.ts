// How the soak's clients call a fleet.
import { randomBytes, randomInt } from 'node:crypto';
import { Agent, request as httpRequest } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from './fleet.ts';

const RETRY_AFTER_MS = 500;
const GIVE_UP_MS = 120_000;

type Instance = Fleet['shipping'][number];

export interface Call {
  path: string;
  method?: string;
  body?: string | object;
  headers?: object;
}

/** One try. The client names the trace, so that it is known even if no answer comes. */
export interface Request {
  traceId: string;
  spanId: string;
  life: string;
  startMs: number;
  endMs: number;
  /** The HTTP status, if there was an answer. */
  code?: number;
  /** A webhook's. */
  outcome?: string;
}

// A connection that has been idle for this long is closed, before the service would close it under a request.
const agent = new Agent({ keepAlive: true, timeout: 4000 });

/** With node:http, because `fetch` takes several times the CPU. It gives nothing if there was no whole answer. */
function call(port: number, { path, body, method = body ? 'POST' : 'GET', headers }: Call, traceparent: string) {
  const all = { ...(body && { 'content-type': 'application/json' }), ...headers, traceparent };
  return new Promise<{ status: number; text: string; json } | undefined>((resolve) => {
    const request = httpRequest({ host: '127.0.0.1', port, path, method, headers: all, agent }, (response) => {
      let text = '';
      const isJson = /json/.test(response.headers['content-type'] ?? '');
      response.setEncoding('utf8').on('data', (chunk) => (text += chunk));
      response.on('end', () =>
        resolve({ status: response.statusCode, text, json: isJson ? JSON.parse(text) : undefined }),
      );
      response.on('error', () => resolve(undefined));
    });
    request.on('error', () => resolve(undefined)).end(typeof body === 'object' ? JSON.stringify(body) : body);
  });
}

export async function ask(instance: Instance, what: Call) {
  const ids = randomBytes(24);
  const [traceId, spanId] = [ids.toString('hex', 0, 16), ids.toString('hex', 16)];
  const [startMs, { life }] = [Date.now(), instance];
  const answer = await call(instance.port, what, `00-${traceId}-${spanId}-01`);
  const result = { endMs: Date.now(), code: answer?.status, outcome: answer?.json?.outcome };
  return { answer, request: { traceId, spanId, life: life.id, startMs, ...result } satisfies Request };
}

/** Repeats the call on each instance in turn, as the API allows, for as long as the answer is 503 or none. */
export async function insist(instances: Instance[], what: Call) {
  const requests: Request[] = [];
  const giveUpAt = Date.now() + GIVE_UP_MS;
  for (let turn = randomInt(instances.length); Date.now() < giveUpAt; turn++) {
    if (requests.length >= instances.length) await sleep(RETRY_AFTER_MS);
    const { answer, request } = await ask(instances[turn % instances.length], what);
    requests.push(request);
    if (answer && answer.status !== 503) return { answer, requests };
  }
  return { requests };
}

/** Tracking limits the unknown numbers of each client, so each look-up says that it was forwarded for one of many. */
export function lookUpOf(number: string): Call {
  return { path: `/api/tracking/${number}`, headers: { 'x-forwarded-for': `192.0.2.${randomInt(1, 255)}` } };
}
