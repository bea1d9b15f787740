// The driver's settings, and which of its errors mean that the server is away.
import { MongoClient, type MongoClientOptions, MongoError, MongoNetworkError, MongoServerError } from 'mongodb';
import { z } from 'zod';
import { accepts } from '../formats/accepts.ts';
import { ESCAPE_ADVICE, hasSoundEscapes } from '../formats/url.ts';

/** Gives a call its deadline. An outage becomes `Unavailable`, and a call that is merely slow `DeadlineError`. */
export type Guarded = <T>(call: () => Promise<T>, deadlineMs?: number) => Promise<T>;

export const DEADLINE_MS = 2000;
/** These free the driver's sockets and queues. The URL may set others. The driver's overall `timeoutMS` has no effect. */
const TIMEOUTS = ['socketTimeoutMS', 'waitQueueTimeoutMS', 'serverSelectionTimeoutMS', 'connectTimeoutMS'];
/** These URL options are ignored, because a secondary can lag and a weaker write concern can lose a write. */
const OVERRULED = /^(readPreference|readPreferenceTags|maxStalenessSeconds|readConcernLevel|w|journal)=/i;

/** Replies that are about the server and not about the command. */
const OUTAGE_CODES = Object.values({
  unreachable: [6, 7, 89, 202, 9001],
  refusesOurLoginOrQuota: [13, 18, 391, 8000],
  timedOut: [24, 50, 64, 262, 407],
  interrupted: [91, 175, 215, 406, 453, 11_600, 11_601, 11_602],
  noPrimaryOrMajority: [100, 133, 134, 189, 10_058, 10_107, 13_435, 13_436],
  overloadedOrFull: [365, 371, 402, 433, 449, 450, 462, 14_031, 16_500],
}).flat();
export const DUPLICATE_KEY = 11_000;
const BAD_VALUE = 2;
const MAX_TIME_EXPIRED = 50;
const OUTAGE_LABELS = ['RetryableWriteError', 'SystemOverloadedError'];
const OUTAGE_NAME = /Deadline|Timeout|Selection|Closed|NotConnected/;
/** Node's codes for a failed socket, such as EPIPE. The driver lets some of these errors through as they are. */
const SOCKET_CODE = /^(E[A-Z]+|EAI_\w+|ERR_(STREAM|SOCKET|SSL|TLS)_\w+)$/;

export const mongoUrl = z
  .string()
  .transform((text) => text.replace(/^[a-z+]+:/i, (scheme) => scheme.toLowerCase()))
  .refine(hasSoundEscapes, { error: ESCAPE_ADVICE, abort: true })
  .refine(
    (text) => /^[^/]+\/\/[^/]+\/[^?]+/.test(text) && accepts((url) => newClient(url).db(), text),
    'must be a MongoDB URL with the database as its path, as in mongodb://localhost:27017/orders',
  );

export function newClient(url: string, options: MongoClientOptions = {}): MongoClient {
  const [base, query = ''] = url.split(/\?(.*)/);
  const given = query.split('&').filter((option) => option && !OVERRULED.test(option));
  const valueOf = (name: string): string | undefined =>
    given.find((option) => option.toLowerCase().startsWith(`${name.toLowerCase()}=`))?.split('=')[1];
  // A long time to connect is of no use if the driver stops waiting for a server, or for a connection, before then.
  const defaultMs = Math.max(DEADLINE_MS, Number(valueOf('connectTimeoutMS')) || 0);
  const defaults = TIMEOUTS.filter((name) => !valueOf(name)).map((name) => `${name}=${defaultMs}`);

  return new MongoClient(`${base}?${[...given, ...defaults].join('&')}`, {
    ignoreUndefined: true,
    // By default a standalone server answers before it has journalled, and a crash would take back what we accepted.
    writeConcern: { w: 'majority', journal: true },
    // Nor may we answer from, or publish, a write that a failover can still take back.
    readConcernLevel: 'majority',
    ...options,
  });
}

/** The options that give one command a socket timeout of its own, or with 0 none. The driver's types leave it out. */
export function socketTimeout(ms: number | undefined): object {
  return { socketTimeoutMS: ms };
}

/** Whether MongoDB replied with one of these codes. */
export function hasCode(error: unknown, ...codes: number[]): error is MongoServerError {
  return error instanceof MongoServerError && codes.includes(Number(error.code));
}

/** These count as an outage only if a probe fails too. */
export function isTimeout(error: unknown): boolean {
  if (error instanceof MongoServerError) return error.code === MAX_TIME_EXPIRED;
  return error instanceof Error && /Deadline|Timeout/.test(error.name);
}

/** The index that a query hints at is still being built, or it was dropped and the next probe creates it again. */
export function lacksIndex(error: unknown): boolean {
  return hasCode(error, BAD_VALUE) && /hint provided does not/.test(error.message);
}

export function isOutage(error: unknown): boolean {
  if (error instanceof MongoError && OUTAGE_LABELS.some((label) => error.hasErrorLabel(label))) return true;
  if (error instanceof MongoServerError) return OUTAGE_CODES.includes(Number(error.code)) || lacksIndex(error);
  if (!(error instanceof Error)) return false;
  const isOfSocket = 'syscall' in error || ('code' in error && SOCKET_CODE.test(String(error.code)));
  return error instanceof MongoNetworkError || isOfSocket || OUTAGE_NAME.test(error.name);
}
