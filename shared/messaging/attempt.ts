// One attempt at one message: its span, its verdict, and what is logged and counted of it.
import { type Attributes, type Span, SpanKind, trace } from '@opentelemetry/api';
import type { Message } from 'amqplib';
import { describeError, errorType } from '../telemetry/errors.ts';
import { counter, durations, secondsSince } from '../telemetry/instruments.ts';
import { logger } from '../telemetry/log.ts';
import { continueTrace, markFailed } from '../telemetry/span.ts';
import { contextOf, traceHeaders } from '../telemetry/trace-headers.ts';
import { ambientOf, byConvention, messagingAttributes } from './attributes.ts';
import { attemptsOf, copyOf, HEADER, putOffAt } from './copy.ts';
import { type Decoded, thrownBy, Unreadable } from './decode.ts';
import type { Outgoing } from './envelope.ts';
import type { Event, Topic } from './topic.ts';
import { deadQueue, type Queue, retryQueue } from './topology.ts';
import { type Verdict, verdictOf } from './verdict.ts';

const log = logger('consumer');
/** A put-off message waits for the longest of these that is under half its wait so far, and at least for the first. */
const PUT_OFF_MS = [30_000, 300_000, 1_800_000];
const PATIENCE_MS = 2 * 86_400_000;

export interface Delivery extends Decoded {
  message: Message;
  server: Attributes;
}

/** What is left to do before the message may be acknowledged. */
type Next = undefined | { wait(): Promise<unknown> } | { queue: Queue; copy: Outgoing };

export function attempts(
  topic: Topic,
  queue: string,
  handle: (event: Event) => Promise<Verdict | void>,
  retryDelaysMs: number[],
): (delivery: Delivery, hasWaited?: boolean) => Promise<Next> {
  const group = { 'messaging.consumer.group.name': queue };
  const consumed = counter('messaging.client.consumed.messages', '{message}');
  const duration = durations('messaging.process.duration');
  const latency = durations('waybill.change.latency', [30, 60, 300, 1800]);
  const retries = counter('waybill.retries', '{message}', [group]);
  const deadLetters = counter('waybill.dead_letters', '{message}', [group]);

  async function judge(event: Event | Unreadable, message: Message, attempt: number): Promise<Verdict> {
    if (event instanceof Unreadable) return { kind: 'dead', error: event };
    const verdict = await verdictOf(handle, event);
    if (verdict.kind === 'done' && event.time)
      latency.record(Math.max(0, Date.now() - Date.parse(event.time)) / 1000, group);
    if (verdict.kind === 'later' && Date.now() - putOffAt(message) > PATIENCE_MS) return { ...verdict, kind: 'dead' };
    return verdict.kind === 'retry' && attempt > retryDelaysMs.length ? { ...verdict, kind: 'dead' } : verdict;
  }

  function nextAfter(verdict: Verdict, message: Message, attempt: number): Next {
    if (verdict.kind === 'done') return undefined;
    if (verdict.kind === 'wait') return { wait: verdict.until };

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
  }

  async function run({ message, headers, event, server }: Delivery, hasWaited: boolean): Promise<Next> {
    const parent = contextOf(headers);
    const attempt = attemptsOf(message) + 1;
    const known = event instanceof Unreadable ? undefined : event;
    const destination = known ? `${topic.name}:${known.type}:${queue}` : `${topic.name}:${queue}`;
    const attributes: Attributes = { ...messagingAttributes('process', destination, known?.type), ...group };
    const options = {
      kind: SpanKind.CONSUMER,
      parent,
      attributes: {
        ...attributes,
        ...server,
        ...byConvention('messaging.rabbitmq.message.delivery_tag', message.fields.deliveryTag),
      },
      ambient: known ? ambientOf(topic, known) : {},
    };

    return continueTrace(`process ${destination}`, options, async (span: Span) => {
      // A message that came without a trace has one now, and its later attempts join that.
      if (!trace.getSpanContext(parent)) {
        for (const target of [headers, (message.properties.headers ??= {})]) Object.assign(target, traceHeaders());
      }
      const start = performance.now();
      const isRepeat = hasWaited || attempt > 1 || message.fields.redelivered;
      const verdict = await judge(known && isRepeat ? { ...known, isRepeat } : event, message, attempt);

      span.setAttributes({ 'waybill.attempt': attempt, 'waybill.verdict': verdict.kind });
      if (headers[HEADER.replayed]) span.setAttribute('waybill.replayed', true);
      const error = verdict.kind === 'done' ? undefined : verdict.error;
      if (error) markFailed(span, error);
      const labels = error ? { ...attributes, 'error.type': errorType(error) } : attributes;
      consumed.add(1, labels);
      duration.record(secondsSince(start), labels);
      return nextAfter(verdict, message, attempt);
    });
  }

  // The user's code also runs outside the handler, as in `attributes`.
  return (delivery, hasWaited = false) =>
    run(delivery, hasWaited).catch((error: unknown) => run({ ...delivery, event: thrownBy(error) }, hasWaited));
}
