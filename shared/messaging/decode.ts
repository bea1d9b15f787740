// Reads an AMQP message as an event, in the forms that the CloudEvents binding and other languages' clients give it.
import { gunzipSync, inflateSync } from 'node:zlib';
import type { Message } from 'amqplib';
import type { z } from 'zod';
import { decodeText } from '../formats/charset.ts';
import { timestamp } from '../formats/timestamp.ts';
import { eventHeaders } from './envelope.ts';
import { type Event, fieldsOf, type Topic } from './topic.ts';

const MAX_INFLATED_BYTES = 16 * 1024 * 1024;
const INFLATE = new Map(Object.entries({ gzip: gunzipSync, deflate: inflateSync }));

export class Unreadable extends Error {
  override name = 'Unreadable';
}

export interface Decoded {
  /** As `headersOf` gives them. The trace context is among them even if the event is unreadable. */
  headers: Record<string, unknown>;
  event: Event | Unreadable;
}

export function decode(
  topic: Topic,
  expected: readonly string[],
  message: Message,
  queue: string = 'the queue',
): Decoded {
  const { headers, body } = open(message);
  return { headers, event: body instanceof Unreadable ? body : eventOf(topic, expected, queue, headers, body) };
}

/** The headers have lower-case names, byte arrays as text, and `cloudEvents_` before each CloudEvents attribute. */
export function open(message: Message): { headers: Record<string, unknown>; body: unknown } {
  const body = jsonIn(message);
  const isStructured = /^application\/cloudevents/i.test(message.properties.contentType ?? '');
  if (!isStructured || !isRecord(body) || body instanceof Unreadable) return { headers: headersOf(message), body };

  // In structured mode the body holds the attributes, and the data is one of its members.
  const { data, data_base64: encoded, ...attributes } = body;
  const named = Object.entries(attributes).map(([name, value]) => [`cloudEvents_${name}`, value]);
  return {
    headers: headersOf(message, Object.fromEntries(named)),
    body: typeof encoded === 'string' ? parse(() => Buffer.from(encoded, 'base64')) : data,
  };
}

function headersOf({ properties }: Message, more: object = {}): Record<string, unknown> {
  const headers: Record<string, unknown> = {};
  for (const [given, value] of Object.entries({ ...more, ...properties.headers })) {
    const name = given.toLowerCase().replace(/^(cloudevents[:_]|ce[-_])/, 'cloudEvents_');
    headers[name] = Buffer.isBuffer(value) ? value.toString() : (value ?? undefined);
  }
  // The CloudEvents tracing extension, for a sender that has no other trace header.
  headers.traceparent ??= headers.cloudEvents_traceparent;
  headers.tracestate ??= headers.cloudEvents_tracestate;
  // amqplib gives an AMQP timestamp as an object.
  const time = headers.cloudEvents_time;
  headers.cloudEvents_time = timestamp.safeParse(isRecord(time) ? time.value : time).data;
  return headers;
}

function jsonIn({ content, properties: { contentType = '', contentEncoding = '' } }: Message): unknown {
  const inflate = INFLATE.get(contentEncoding.toLowerCase().split(/[:,]/)[0]);
  // Spring and Celery name the charset as the content encoding.
  const charset = /charset="?([\w-]+)/i.exec(contentType)?.[1] ?? /(utf|iso|windows)[\w-]+/i.exec(contentEncoding)?.[0];
  return parse(() => (inflate ? inflate(content, { maxOutputLength: MAX_INFLATED_BYTES }) : content), charset);
}

function parse(bytes: () => Buffer, charset?: string): unknown {
  try {
    const text = decodeText(bytes(), charset);
    return text.ok ? JSON.parse(text.value) : new Unreadable('The body is not in UTF-8 or in its declared charset');
  } catch {
    return new Unreadable('The body is not JSON');
  }
}

function eventOf(
  topic: Topic,
  expected: readonly string[],
  queue: string,
  given: Record<string, unknown>,
  body: unknown,
): Event | Unreadable {
  const cloudEvents_tenantid = given.cloudEvents_tenantid ?? (topic.multiTenant ? undefined : 'default');
  const headers = eventHeaders.safeParse({ ...given, cloudEvents_tenantid });
  if (!headers.success) return new Unreadable(`Missing or bad headers: ${fieldsOf(headers.error)}`);

  const {
    cloudEvents_id: id,
    cloudEvents_type: type,
    cloudEvents_tenantid: tenantId,
    cloudEvents_time: time,
  } = headers.data;
  const schema = expected.includes(type) && topic.events[type];
  if (!schema) {
    const binding = `the binding of ${queue} to ${topic.name} with the key ${type.slice(0, 80)}`;
    return new Unreadable(
      `This subscription does not handle the type of the event. If it is retired, remove ${binding}`,
    );
  }
  const data = leniently(schema, body);
  return data.success
    ? { id, type, tenantId, time, data: data.data }
    : new Unreadable(`Missing or bad fields: ${fieldsOf(data.error)}`);
}

/** Other serialisers write null for an absent field, and `OccurredAt` or `occurred_at` for `occurredAt`. */
function leniently(schema: z.ZodType, body: unknown): z.ZodSafeParseResult<unknown> {
  const asSent = schema.safeParse(body);
  if (asSent.success) return asSent;
  const forms = [(name: string) => name, camelCase].map((rename) => schema.safeParse(tidy(body, rename)));
  return forms.find(({ success }) => success) ?? asSent;
}

function tidy(value: unknown, rename: (name: string) => string, depth: number = 0): unknown {
  if (depth > 32 || !isRecord(value)) return value;
  if (Array.isArray(value)) return value.map((element) => tidy(element, rename, depth + 1));
  const present = Object.entries(value).filter(([, inner]) => inner !== null);
  return Object.fromEntries(present.map(([name, inner]) => [rename(name), tidy(inner, rename, depth + 1)]));
}

function camelCase(name: string): string {
  return name
    .replace(/^./, (first) => first.toLowerCase())
    .replace(/(?<=.)_(.)/g, (_, next: string) => next.toUpperCase());
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}
