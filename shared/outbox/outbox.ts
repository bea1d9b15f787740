// The transactional outbox. One atomic write holds a document, its event and the trace context, so none can get lost
// without the others. The event lies in the document itself, so MongoDB needs no transaction.
import type { Document, OptionalId, UpdateFilter } from 'mongodb';
import { type Part, StartError } from '../health/part.ts';
import type { Broker } from '../messaging/broker.ts';
import { publisher } from '../messaging/publisher.ts';
import type { Event, Topic } from '../messaging/topic.ts';
import type { Condition, Documents } from '../storage/documents.ts';
import { meter } from '../telemetry/instruments.ts';
import { Entries, type OutboxEntry, type WithOutbox } from './entries.ts';
import { Relay } from './relay.ts';

/** A write gives false when the same write on `Documents` would. Its event is then neither stored nor sent. */
export interface Outbox<Stored extends WithOutbox, Type extends string = string> extends Part {
  insert(document: Omit<Stored, 'outbox'>, event: Event<Type>): Promise<boolean>;
  /** Pass the document as `seen` if you have read it. Its stuck events are then sent before this one. */
  updateIf(
    condition: Condition<Stored>,
    update: UpdateFilter<Stored>,
    event: Event<Type>,
    seen?: Stored,
  ): Promise<boolean>;
  /** Replaces the whole document, and drops its unsent events with it. */
  replaceIf(
    condition: Condition<Stored>,
    replacement: object,
    event: Event<Type>,
    options?: { dropUnsent: true },
  ): Promise<boolean>;
}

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
  const relay = new Relay(entries, broker, publisher(broker, topic));
  observe(entries, documents.name);

  async function store(
    id: string,
    event: Event,
    write: (entry: OutboxEntry) => Promise<boolean>,
    seen?: Stored,
  ): Promise<boolean> {
    const entry = entries.create(event);
    const isWritten = await write(entry);
    if (isWritten) relay.dispatch(id, entry, seen?.outbox);
    return isWritten;
  }

  return {
    insert: (document, event) =>
      store(document._id, event, (entry) => documents.insert({ ...document, outbox: [entry] } as OptionalId<Stored>)),
    updateIf(condition, update, event, seen) {
      const pushing = (outbox: OutboxEntry): Document => ({ ...update, $push: { ...update.$push, outbox } });
      return store(condition._id, event, (entry) => documents.updateIf(condition, pushing(entry)), seen);
    },
    replaceIf: (condition, replacement, event) =>
      store(condition._id, event, async (entry) => {
        const whole = { ...replacement, outbox: [entry] } as Stored;
        return (
          (await documents.run('update', (collection) => collection.replaceOne(condition, whole))).matchedCount > 0
        );
      }),
    stop: () => relay.stop().finally(() => withRelay.delete(documents.namespace)),
  };
}

/** Every instance reads the same backlog from MongoDB, so take the maximum over instances and not the sum. */
function observe(entries: Entries, collection: string): void {
  const size = meter().createObservableGauge('waybill.outbox.backlog', { unit: '{event}' });
  const age = meter().createObservableGauge('waybill.outbox.oldest_age', { unit: 's' });
  meter().addBatchObservableCallback(
    async (result) => {
      const { events, oldestSeconds } = await entries.backlog();
      result.observe(size, events, { 'db.collection.name': collection });
      result.observe(age, oldestSeconds, { 'db.collection.name': collection });
    },
    [size, age],
  );
}
