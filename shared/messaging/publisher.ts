import { type Attributes, SpanKind } from '@opentelemetry/api';
import { errorType } from '../telemetry/errors.ts';
import { counter, durations, secondsSince } from '../telemetry/instruments.ts';
import { continueTrace } from '../telemetry/span.ts';
import { contextOf, type TraceHeaders, traceHeaders } from '../telemetry/trace-headers.ts';
import { ambientOf, messagingAttributes } from './attributes.ts';
import type { Broker } from './broker.ts';
import { bodyOf, encode } from './envelope.ts';
import type { Event, Topic } from './topic.ts';

/** Sends `event` in the trace of `cause`, which is by default the current request. Resolves on the broker's confirm. */
export type Publish = (event: Event, cause?: TraceHeaders) => Promise<void>;

/** Publishes directly. For an event that tells of a stored change, use `withOutbox`, or a crash can lose it. */
export function publisher(broker: Broker, topic: Topic): Publish {
  const sent = counter('messaging.client.sent.messages', '{message}');
  const duration = durations('messaging.client.operation.duration');
  const subscribed = new Set(Object.values(topic.subscriptions).flat());
  void broker.publishesTo(topic);

  return async (event, cause = traceHeaders()) => {
    const destination = `${topic.name}:${event.type}`;
    const attributes = messagingAttributes('send', destination, event.type);
    const body = bodyOf(topic, event);
    const options = {
      kind: SpanKind.PRODUCER,
      parent: contextOf(cause),
      attributes: { ...attributes, ...broker.server },
      ambient: ambientOf(topic, { ...event, data: body?.data }),
    };

    await continueTrace(`send ${destination}`, options, async () => {
      const start = performance.now();
      let labels: Attributes = attributes;
      try {
        const message = encode(topic, event, traceHeaders(), body);
        // An event must reach a queue, unless the topic is ours and gives it no subscriber.
        await broker.publish(topic.name, event.type, message, topic.declare === false || subscribed.has(event.type));
      } catch (error) {
        labels = { ...attributes, 'error.type': errorType(error) };
        throw error;
      } finally {
        sent.add(1, labels);
        duration.record(secondsSince(start), labels);
      }
    });
  };
}
