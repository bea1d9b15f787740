// One attempt at one message: its span, its verdict, and what is logged and counted of it.
import { type Attributes, type Span, SpanKind, trace } from '@opentelemetry/api';
import type { Message } from 'amqplib';
import { errorType } from '../telemetry/errors.ts';
import { counter, durations, secondsSince } from '../telemetry/instruments.ts';
import { continueTrace, markFailed } from '../telemetry/span.ts';
import { contextOf, traceHeaders } from '../telemetry/trace-headers.ts';
import { ambientOf, byConvention, messagingAttributes } from './attributes.ts';
import { attemptsOf, HEADER } from './copy.ts';
import { type Decoded, thrownBy, Unreadable } from './decode.ts';
import { type Next, retryPolicy, withinLimits } from './retry-policy.ts';
import type { Event, Topic } from './topic.ts';
import { type Verdict, verdictOf } from './verdict.ts';

export interface Delivery extends Decoded {
  message: Message;
  server: Attributes;
}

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
  const nextAfter = retryPolicy(queue, retryDelaysMs);

  async function judge(event: Event | Unreadable, message: Message): Promise<Verdict> {
    if (event instanceof Unreadable) return { kind: 'dead', error: event };
    const verdict = await verdictOf(handle, event);
    if (verdict.kind === 'done' && event.time)
      latency.record(Math.max(0, Date.now() - Date.parse(event.time)) / 1000, group);
    return withinLimits(verdict, message, retryDelaysMs);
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
      const verdict = await judge(known && isRepeat ? { ...known, isRepeat } : event, message);

      span.setAttributes({ 'waybill.attempt': attempt, 'waybill.verdict': verdict.kind });
      if (headers[HEADER.replayed]) span.setAttribute('waybill.replayed', true);
      const error = verdict.kind === 'done' ? undefined : verdict.error;
      if (error) markFailed(span, error);
      const labels = error ? { ...attributes, 'error.type': errorType(error) } : attributes;
      consumed.add(1, labels);
      duration.record(secondsSince(start), labels);
      return nextAfter(verdict, message);
    });
  }

  // The user's code also runs outside the handler, as in `attributes`.
  return (delivery, hasWaited = false) =>
    run(delivery, hasWaited).catch((error: unknown) => run({ ...delivery, event: thrownBy(error) }, hasWaited));
}
