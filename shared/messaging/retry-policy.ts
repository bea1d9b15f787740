// Where a message goes after an attempt that did not succeed: to a retry queue, or to the dead letters.
import type { Message } from 'amqplib';
import { describeError } from '../telemetry/errors.ts';
import { counter } from '../telemetry/instruments.ts';
import { logger } from '../telemetry/log.ts';
import { attemptsOf, copyOf, HEADER, putOffAt } from './copy.ts';
import type { Outgoing } from './envelope.ts';
import { deadQueue, type Queue, retryQueue } from './topology.ts';
import type { Verdict } from './verdict.ts';

const log = logger('consumer');
/** A put-off message waits for the longest of these that is under half its wait so far, and at least for the first. */
const PUT_OFF_MS = [30_000, 300_000, 1_800_000];
const PATIENCE_MS = 2 * 86_400_000;

/** What is left to do before the message may be acknowledged. */
export type Next = undefined | { wait(): Promise<unknown> } | { queue: Queue; copy: Outgoing };

/** The same verdict, or `dead` if the message has used up its attempts or its patience. */
export function withinLimits(verdict: Verdict, message: Message, retryDelaysMs: number[]): Verdict {
  if (verdict.kind === 'later' && Date.now() - putOffAt(message) > PATIENCE_MS) return { ...verdict, kind: 'dead' };
  if (verdict.kind === 'retry' && attemptsOf(message) >= retryDelaysMs.length) return { ...verdict, kind: 'dead' };
  return verdict;
}

export function retryPolicy(queue: string, retryDelaysMs: number[]): (verdict: Verdict, message: Message) => Next {
  const group = { 'messaging.consumer.group.name': queue };
  const retries = counter('waybill.retries', '{message}', [group]);
  const deadLetters = counter('waybill.dead_letters', '{message}', [group]);

  return (verdict, message) => {
    if (verdict.kind === 'done') return undefined;
    if (verdict.kind === 'wait') return { wait: verdict.until };

    const attempt = attemptsOf(message) + 1;
    const facts = { Queue: queue, Attempt: attempt, Error: verdict.error };
    if (verdict.kind === 'later') {
      const since = putOffAt(message);
      const delayMs = PUT_OFF_MS.findLast((ms) => ms < (Date.now() - since) / 2) ?? PUT_OFF_MS[0]!;
      log.warn('Put off a message of {Queue} for {DelayMs} ms: {Error}', { ...facts, DelayMs: delayMs });
      return {
        queue: retryQueue(queue, delayMs),
        copy: copyOf(message, { [HEADER.putOffAt]: new Date(since).toISOString() }),
      };
    }
    const headers = { [HEADER.attempts]: attempt, [HEADER.error]: describeError(verdict.error) };
    if (verdict.kind === 'retry') {
      const delayMs = retryDelaysMs[attempt - 1]!;
      log.warn('Attempt {Attempt} in {Queue} failed, next in {DelayMs} ms: {Error}', { ...facts, DelayMs: delayMs });
      retries.add(1, group);
      return { queue: retryQueue(queue, delayMs), copy: copyOf(message, headers) };
    }
    log.error('Dead letter in {Queue} after attempt {Attempt}: {Error}', facts);
    deadLetters.add(1, group);
    const times = { [HEADER.deadAt]: new Date().toISOString(), [HEADER.putOffAt]: undefined };
    return { queue: deadQueue(queue), copy: copyOf(message, { ...headers, ...times }) };
  };
}
