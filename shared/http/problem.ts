// The one place where a failure becomes HTTP: an RFC 9457 problem document.
import { STATUS_CODES } from 'node:http';
import { isSpanContextValid, trace } from '@opentelemetry/api';
import { z } from 'zod';
import { DeadlineError } from '../async/deadline.ts';
import { Unavailable } from '../health/dependency.ts';
import { fail, type Failure, type FailureKind } from '../result.ts';
import { logger } from '../telemetry/log.ts';
import { json, type Reply } from './reply.ts';

const log = logger('http');

export const STATUS_OF: Record<FailureKind, number> = {
  invalid: 400,
  unauthenticated: 401,
  forbidden: 403,
  'not-found': 404,
  'no-route': 404,
  'wrong-method': 405,
  'too-slow': 408,
  conflict: 409,
  'too-large': 413,
  unsupported: 415,
  'rate-limited': 429,
  internal: 500,
  unavailable: 503,
};

export const problemDocument = z.object({
  type: z.literal('about:blank'),
  title: z.string(),
  status: z.int(),
  code: z.string().describe(`One of ${Object.keys(STATUS_OF).join(', ')}.`),
  detail: z.string(),
  traceId: z.string().optional().describe('Absent only when telemetry is switched off.'),
  errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
});

export function problem({ ok: _, kind, retryAfterSeconds, ...members }: Failure): Reply {
  const status = STATUS_OF[kind];
  const ids = trace.getActiveSpan()?.spanContext();
  const document: z.infer<typeof problemDocument> = {
    type: 'about:blank',
    title: STATUS_CODES[status]!,
    status,
    code: kind,
    ...members,
    traceId: ids && isSpanContextValid(ids) ? ids.traceId : undefined,
  };
  return json(status, document, {
    'content-type': 'application/problem+json',
    ...(retryAfterSeconds && { 'retry-after': String(retryAfterSeconds) }),
    ...(kind === 'unauthenticated' && { 'www-authenticate': 'Bearer' }),
  });
}

export function wrongMethod(allow: string): Reply {
  const reply = problem(refused(fail('wrong-method', `This path takes ${allow}.`)));
  return { ...reply, headers: { ...reply.headers, allow } };
}

export function unavailable(cause: string): Failure {
  return fail('unavailable', `${cause}. Try again.`, { retryAfterSeconds: 2 });
}

/** Logs a refusal that no use case saw. It names fields, never what was in them. */
export function refused(failure: Failure): Failure {
  const facts = { Status: STATUS_OF[failure.kind], Reason: failure.kind };
  const fields = failure.errors?.map(({ field }) => field).join(', ');
  if (fields) log.warn('Refused a request with {Status} for its fields {Fields}', { ...facts, Fields: fields });
  else log.warn('Refused a request with {Status}: {Reason}', facts);
  return failure;
}

export function failureOf(error: unknown): Failure {
  // An outage was logged when it began.
  if (error instanceof Unavailable) return unavailable(`This needs a server that is away: ${error.message}`);
  log.error('A request failed: {Error}', { Error: error });
  if (error instanceof DeadlineError) return unavailable('There was no answer in time');
  return fail('internal', 'The request failed. Its trace says why.');
}
