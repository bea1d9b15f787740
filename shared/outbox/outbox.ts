// The transactional outbox. One atomic write holds a document, its events and the trace context, so none can get lost
// without the others. The events lie in the document itself, so MongoDB needs no transaction.
import type { OptionalId, UpdateFilter } from 'mongodb';
import { type Part, StartError } from '../health/part.ts';
import type { Broker } from '../messaging/broker.ts';
import type { Event, Topic } from '../messaging/topic.ts';
import type { Condition, Documents } from '../storage/documents.ts';
import { detached } from '../telemetry/ambient.ts';
import { traceHeaders } from '../telemetry/trace-headers.ts';
import { Entries, type OutboxEntry, type WithOutbox } from './entries.ts';
import { Relay } from './relay.ts';
import { checkEvent } from './store.ts';
import { holdingOnly, pushing, replacing } from './writes.ts';

type Events<Type extends string> = Event<Type> | readonly Event<Type>[];

/** A write that gives false has neither stored nor sent its events. On a duplicate key, only `replaceIf` throws. */
export interface Outbox<Stored extends WithOutbox, Type extends string = string> extends Part {
  insert(document: Omit<Stored, 'outbox'>, events: Events<Type>): Promise<boolean>;
  /** Pass the document as `seen` if you have read it. That spares a read of the events that must be sent before these. */
  updateIf(
    condition: Condition<Stored>,
    update: UpdateFilter<Stored>,
    events: Events<Type>,
    seen?: Stored,
  ): Promise<boolean>;
  /** Replaces the whole document. Its unsent events stay, unless `dropUnsent` is set. */
  replaceIf(
    condition: Condition<Stored>,
    replacement: object,
    events: Events<Type>,
    options?: { dropUnsent?: boolean },
  ): Promise<boolean>;
}

/** Gives whether it was made. In place of true, it gives the entries that lie before its own, if it knows them. */
type Write = (added: OutboxEntry[]) => Promise<boolean | OutboxEntry[]>;

const withRelay = new Set<string>();

export function withOutbox<Stored extends WithOutbox, Of extends Topic>(
  documents: Documents<Stored>,
  broker: Broker,
  topic: Of,
): Outbox<Stored, keyof Of['events'] & string> {
  // An entry does not name its topic, so a second relay would send the first one's events to the wrong exchange.
  if (withRelay.has(documents.namespace)) {
    throw new StartError(`The collection ${documents.name} has two outboxes. Put all its events in one topic`);
  }
  withRelay.add(documents.namespace);

  // The outbox touches no field but `_id` and its own.
  const entries = new Entries(documents as unknown as Documents<WithOutbox>);
  const relay = new Relay(entries, broker, topic);

  async function store(id: string, events: Events<string>, write: Write): Promise<boolean> {
    for (const event of [events].flat()) checkEvent(topic, event);
    // The trace context is stored beside each event. Whoever sends it, however late, continues this request's trace.
    const added = [events].flat().map((event) => entries.create(event, traceHeaders()));
    const outcome = await write(added);
    if (outcome) relay.dispatch(id, entries.forRelay(added), outcome === true ? undefined : entries.forRelay(outcome));
    return Boolean(outcome);
  }

  return {
    started: broker.publishesTo(topic),
    insert: (document, events) =>
      store(document._id, events, async (outbox) => {
        const isInserted = await documents.insert({ ...document, outbox } as OptionalId<Stored>);
        return isInserted && [];
      }),
    updateIf: (condition, update, events, seen) =>
      store(condition._id, events, async (added) => {
        const change = pushing(update, added);
        if (!seen) return documents.updateIf(condition, change);
        // Another write may have added an event since the caller's read, and still have left the condition true.
        const held = seen.outbox ?? [];
        if (await documents.updateIf(holdingOnly(held, condition), change)) return held;
        // To the caller this is one write, and it has its span.
        return detached(() => documents.updateIf(condition, change));
      }),
    replaceIf: (condition, replacement, events, { dropUnsent } = {}) =>
      store(condition._id, events, async (added) => {
        // The driver leaves out what is undefined, so any document would match.
        if (condition._id === undefined) throw new TypeError('The condition of replaceIf needs an _id');
        const pipeline = replacing(replacement, added, dropUnsent);
        const { matchedCount } = await documents.run('update', (all) => all.updateOne(condition, pipeline));
        return matchedCount > 0;
      }),
    stop: () => relay.stop().finally(() => withRelay.delete(documents.namespace)),
  };
}
