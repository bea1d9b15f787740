// A message with no CloudEvents attributes is an event too. It is given some, and its copies carry those, because
// its routing key changes on the way through a retry queue.
import { randomUUID } from 'node:crypto';
import type { Message } from 'amqplib';
import { z } from 'zod';

const REQUIRED_ATTRIBUTE = /^cloudEvents_(specversion|id|type|source)$/;
/** Where RabbitMQ records each time that it dead-lettered the message, the latest first. */
const deaths = z.array(z.object({ 'routing-keys': z.array(z.string()), reason: z.string().catch('') })).catch([]);

/** In lower case, and with one prefix for all that clients put before a CloudEvents attribute. */
export function headerName(given: string): string {
  return given.toLowerCase().replace(/^(cloudevents[:_]|ce[-_])/, 'cloudEvents_');
}

export function isStructured({ properties }: Message): boolean {
  return /^application\/cloudevents/i.test(properties.contentType ?? '');
}

/** The same message, with attributes if it has none. Of the routing keys that it has had, an `expected` one is its type. */
export function asCloudEvent<Of extends Message>(message: Of, expected: readonly string[] = []): Of {
  const { fields, properties } = message;
  const { headers = {} } = properties;
  const hasAttributes = Object.keys(headers).some((name) => REQUIRED_ATTRIBUTE.test(headerName(name)));
  if (hasAttributes || isStructured(message)) return message;

  // Where it only expired, as in a delay queue, it had another key than where it failed.
  const all = deaths.parse(headers['x-death']);
  const earlier = [...all.filter(({ reason }) => reason !== 'expired'), ...all].map((one) => one['routing-keys'][0]);
  const type =
    [fields.routingKey, ...earlier].find((key) => expected.includes(key!)) ?? earlier[0] ?? fields.routingKey;
  const messageId = properties.messageId || randomUUID();
  const attributes = {
    cloudEvents_specversion: '1.0',
    cloudEvents_id: messageId,
    cloudEvents_type: type,
    cloudEvents_source: '/amqp',
  };
  return { ...message, properties: { ...properties, messageId, headers: { ...headers, ...attributes } } };
}
