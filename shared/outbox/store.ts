// What the relay needs of a database. Entries are kept in order for each key: a document's id, or an event's subject.
import type { Attributes, BatchObservableCallback } from '@opentelemetry/api';
import { ambientOf } from '../messaging/attributes.ts';
import { bodyOf, encode } from '../messaging/envelope.ts';
import { type Event, type Topic, topicNameOf } from '../messaging/topic.ts';
import { meter } from '../telemetry/instruments.ts';
import type { TraceHeaders } from '../telemetry/trace-headers.ts';

/** How long an instance has an entry to itself. It is longer than the wait for a confirm. */
export const LEASE_MS = 5000;
export const MAX_PAUSE_MS = 300_000;
/** Caps the cost of measuring a large backlog: only this many documents or rows are read. */
export const MAX_COUNTED = 50_000;
/** A sweep takes no more once it has this much. One that cannot be read in time would be repeated for ever. */
export const SWEEP_BYTES: number = 4 * 2 ** 20;
/** What RabbitMQ 4 takes by default. */
const MAX_BODY_BYTES = 16 * 2 ** 20;

export interface Entry {
  /** Not the event's id, because one event can be given to two writes. */
  id: string;
  event: Event;
  /** The trace context of the request that made the change. */
  cause: TraceHeaders;
  refusals: number;
  /** What is left of the pause after the last refusal. */
  pausedMs?: number;
}

export interface Store {
  sweepEveryMs: number;
  /** For the backlog metrics. */
  labels: Attributes;
  /** A key's entries, from the oldest on. */
  read(key: string): Promise<Entry[]>;
  /** The same for keys that are due. No other sweep gets them for `LEASE_MS`. */
  leaseDue(about: number): Promise<Map<string, Entry[]>>;
  /** Makes the key due only after `ms`, and records the refusals of the entry that holds it up. */
  postpone(key: string, entry: Entry, ms: number): Promise<void>;
  clear(sent: { key: string; id: string }[]): Promise<void>;
  backlog(): Promise<{ events: number; oldestSeconds: number }>;
}

/** Call it before the write, while the caller can still be told. It runs the topic's own code, as each send will. */
export function checkEvent(topic: Topic, event: Event): { subject: unknown } {
  const { id, type } = event ?? {};
  if (!id || !type) throw new TypeError("This is no event. Make one with the topic's event(type, data)");
  const origin = topicNameOf(event) ?? (Object.hasOwn(topic.events, type) ? topic.name : 'another topic');
  if (origin !== topic.name)
    throw new TypeError(`The event ${type} is from ${origin}, but this outbox sends ${topic.name}`);

  const body = bodyOf(topic, event);
  ambientOf(topic, { ...event, data: body?.data });
  const { content, options } = encode(topic, event, {}, body);
  const bytes = content.length;
  if (bytes > MAX_BODY_BYTES) throw new RangeError(`The event ${type} has ${bytes} bytes as JSON. The limit is 16 MiB`);
  return { subject: options.headers.cloudEvents_subject };
}

/** Every instance reads the same backlog, so take the maximum over instances and not the sum. Gives a way to stop. */
export function observe(store: Store): () => void {
  const size = meter().createObservableGauge('waybill.outbox.backlog', { unit: '{event}' });
  const age = meter().createObservableGauge('waybill.outbox.oldest_age', { unit: 's' });
  const measure: BatchObservableCallback = async (result) => {
    const { events, oldestSeconds } = await store.backlog();
    result.observe(size, events, store.labels);
    result.observe(age, oldestSeconds, store.labels);
  };
  meter().addBatchObservableCallback(measure, [size, age]);
  return () => meter().removeBatchObservableCallback(measure, [size, age]);
}
