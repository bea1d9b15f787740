// Reads an AMQP message as an event, in the forms that the CloudEvents binding and other languages' clients give it.
import { gunzipSync, inflateSync } from 'node:zlib';
import type { Message } from 'amqplib';
import type { z } from 'zod';
import { decodeText } from '../formats/charset.ts';
import { timestamp } from '../formats/timestamp.ts';
import { eventHeaders } from './envelope.ts';
import { asCloudEvent, headerName, isStructured } from './plain-json.ts';
import { type Event, fieldsOf, type Topic } from './topic.ts';

const MAX_INFLATED_BYTES = 16 * 1024 * 1024;
const INFLATE = new Map(Object.entries({ gzip: gunzipSync, deflate: inflateSync }));
/** Other serialisers write null for an absent field, and `OccurredAt` or `occurred_at` for `occurredAt`. */
const FORMS: ((body: unknown) => unknown)[] = [
  (body) => body,
  (body) => tidy(body, (name) => name),
  (body) => tidy(body, camelCase),
];

type Parsed = z.ZodSafeParseResult<unknown>;

export class Unreadable extends Error {
  override name = 'Unreadable';
}

export interface Decoded {
  /** As `headersOf` gives them. The trace context is among them even if the event is unreadable. */
  headers: Record<string, unknown>;
  event: Event | Unreadable;
}

/** For what a schema, or another of the topic's functions, has thrown. */
export function thrownBy(cause: unknown): Unreadable {
  return new Unreadable("The topic's own code failed on the message", { cause });
}

/** It throws what a schema throws. */
export function decode(topic: Topic, expected: readonly string[], message: Message, queue?: string): Decoded {
  const { headers, body } = open(message);
  const event = eventOf(topic, expected, headers, body, queue);
  if (event instanceof Unreadable) return { headers, event };
  const results: Parsed[] = [];
  for (const form of FORMS) if (!results.at(-1)?.success) results.push(topic.events[event.type]!.safeParse(form(body)));
  return { headers, event: withData(event, results) };
}

/** The same for a consumer. If zod meets an async refinement in `safeParse`, its rejection ends the process. */
export async function decodeAsync(topic: Topic, queue: string, message: Message): Promise<Decoded> {
  const { headers, body } = open(message);
  const event = eventOf(topic, topic.subscriptions[queue]!, headers, body, queue);
  if (event instanceof Unreadable) return { headers, event };
  const results: Parsed[] = [];
  for (const form of FORMS)
    if (!results.at(-1)?.success) results.push(await topic.events[event.type]!.safeParseAsync(form(body)));
  return { headers, event: withData(event, results) };
}

/** The headers have lower-case names, byte arrays as text, and `cloudEvents_` before each CloudEvents attribute. */
export function open(message: Message): { headers: Record<string, unknown>; body: unknown } {
  const body = jsonIn(message);
  if (!isStructured(message) || !isRecord(body) || body instanceof Unreadable)
    return { headers: headersOf(asCloudEvent(message)), body };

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
    headers[headerName(given)] = Buffer.isBuffer(value) ? value.toString() : (value ?? undefined);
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
  given: Record<string, unknown>,
  body: unknown,
  queue: string = 'the queue',
): Event | Unreadable {
  if (body instanceof Unreadable) return body;
  const cloudEvents_tenantid = given.cloudEvents_tenantid ?? (topic.multiTenant ? undefined : 'default');
  const headers = eventHeaders.safeParse({ ...given, cloudEvents_tenantid });
  if (!headers.success) return new Unreadable(`Missing or bad headers: ${fieldsOf(headers.error)}`);

  const {
    cloudEvents_id: id,
    cloudEvents_type: type,
    cloudEvents_tenantid: tenantId,
    cloudEvents_time: time,
  } = headers.data;
  if (!expected.includes(type) || !topic.events[type]) {
    const key = type.slice(0, 80);
    const retire = `If it is retired, remove the binding of ${queue} to ${topic.name} with the key ${key}`;
    const advice = topic.declare === false ? `To handle it, list the type "${key}" for ${queue}` : retire;
    return new Unreadable(`This subscription does not handle the type of the event. ${advice}`);
  }
  return { id, type, tenantId, time, data: body };
}

/** The error is that of the body as it was sent. */
function withData(event: Event, results: Parsed[]): Event | Unreadable {
  const { success, data, error } = results.find((result) => result.success) ?? results[0]!;
  return success ? { ...event, data } : new Unreadable(`Missing or bad fields: ${fieldsOf(error)}`);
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
