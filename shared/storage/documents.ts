// One collection. Reads by id, inserts and upserts are batched, and each caller still has a span of its own.
import type { Attributes, Histogram } from '@opentelemetry/api';
import {
  type Collection,
  type Document,
  type Filter,
  type IndexDescription,
  MongoServerError,
  type OptionalId,
  type UpdateFilter,
  type WithId,
} from 'mongodb';
import { errorType } from '../telemetry/errors.ts';
import { durations, secondsSince } from '../telemetry/instruments.ts';
import { clientSpan } from '../telemetry/span.ts';
import { batchedReads, batchedWrites } from './batches.ts';
import type { Indexes } from './indexes.ts';
import { DEADLINE_MS, DUPLICATE_KEY, type Guarded, hasCode } from './mongo-client.ts';

/** @public */
export type { Guarded };

const MAX_TIMER_MS = 2 ** 31 - 1;

/** What the collections of one database share. */
interface Shared {
  guarded: Guarded;
  indexes: Indexes;
  server: Attributes;
  now(): Date;
}

/** A condition on one document. */
export type Condition<Stored extends { _id: string }> = Filter<Stored> & { _id: Stored['_id'] };

export class Documents<Stored extends { _id: string }> {
  readonly name: string;
  /** The database and the collection, as `shop.orders`. */
  readonly namespace: string;
  readonly #collection: Collection<Stored>;
  /** The same collection, on connections that have no socket timeout. */
  readonly #patient: () => Promise<Collection<Stored>>;
  readonly #shared: Shared;
  readonly #duration: Histogram = durations('db.client.operation.duration');
  readonly #find: ReturnType<typeof batchedReads>;
  readonly #insert: ReturnType<typeof batchedWrites>;
  readonly #update: ReturnType<typeof batchedWrites>;

  constructor(collection: Collection<Stored>, patient: () => Promise<Collection<Stored>>, shared: Shared) {
    this.name = collection.collectionName;
    this.namespace = collection.namespace;
    this.#collection = collection;
    this.#patient = patient;
    this.#shared = shared;
    const untyped = collection as unknown as Collection;
    this.#find = batchedReads(untyped, shared.guarded);
    this.#insert = batchedWrites(untyped, shared.guarded);
    this.#update = batchedWrites(untyped, shared.guarded);
  }

  /** The time by MongoDB's clock. Use it for leases, because the clocks of two instances can be far apart. */
  now(): Date {
    return this.#shared.now();
  }

  declareIndexes(indexes: IndexDescription[]): void {
    this.#shared.indexes.declare(this.name, indexes);
  }

  get(id: Stored['_id']): Promise<WithId<Stored> | undefined> {
    return this.#traced('find', () => this.#find(id) as Promise<WithId<Stored> | undefined>);
  }

  /** Gives false if a unique index already has one of its keys. */
  insert(document: OptionalId<Stored>): Promise<boolean> {
    return this.#traced('insert', () =>
      this.#insert({ insertOne: { document: document as Document } }).then(isWritten),
    );
  }

  /** Gives false if the document is missing or does not meet the condition, or if a unique index refuses the result. */
  async updateIf(condition: Condition<Stored>, update: UpdateFilter<Stored>): Promise<boolean> {
    if (condition._id === undefined) throw new TypeError('The condition of updateIf needs an _id');
    checkCondition(condition);
    // With the empty $set, an update that changes nothing is no error.
    const change: Document = { $set: {}, ...update };
    return this.run('update', (collection) =>
      collection.updateOne(condition, change).then(({ matchedCount }) => matchedCount > 0, isWritten),
    );
  }

  /** Like `updateIf`, but a missing document is created. */
  async updateOrCreate(condition: Filter<Stored>, update: UpdateFilter<Stored>): Promise<boolean> {
    checkCondition(condition);
    const updateOne = { filter: condition as Document, update: update as Document, upsert: true };
    return this.#traced('update', () => this.#update({ updateOne }).then(isWritten));
  }

  /** The name that `updateOrCreate` had in release 1.0. */
  upsert(condition: Filter<Stored>, update: UpdateFilter<Stored>): Promise<boolean> {
    return this.updateOrCreate(condition, update);
  }

  /** Any other operation, by itself: `run('find', (orders) => orders.find(…).toArray())`. */
  async run<T>(
    operation: string,
    work: (collection: Collection<Stored>) => Promise<T>,
    { timeoutMs = DEADLINE_MS }: { timeoutMs?: number } = {},
  ): Promise<T> {
    if (!(timeoutMs > 0 && timeoutMs <= MAX_TIMER_MS)) {
      throw new RangeError(`timeoutMs must be a number from 1 to ${MAX_TIMER_MS}`);
    }
    const call = (): Promise<T> => (timeoutMs > DEADLINE_MS ? this.#patient().then(work) : work(this.#collection));
    return this.#traced(operation, () => this.#shared.guarded(call, timeoutMs));
  }

  #traced<T>(operation: string, work: () => Promise<T>): Promise<T> {
    const attributes: Attributes = {
      'db.system.name': 'mongodb',
      'db.namespace': this.#collection.dbName,
      'db.collection.name': this.name,
      'db.operation.name': operation,
      ...this.#shared.server,
    };
    return clientSpan(`${operation} ${this.name}`, attributes, async (span) => {
      const start = performance.now();
      try {
        return await work();
      } catch (error) {
        const reply = [error, (error as Error).cause].find((one) => one instanceof MongoServerError);
        if (reply) span.setAttribute('db.response.status_code', String(reply.code));
        attributes['error.type'] = errorType(error);
        throw error;
      } finally {
        this.#duration.record(secondsSince(start), attributes);
      }
    });
  }
}

function isWritten(error: Error | undefined): boolean {
  if (error && !hasCode(error, DUPLICATE_KEY)) throw error;
  return !error;
}

/** The driver leaves out what is undefined. Unless the condition has an id, another document could then match. */
function checkCondition(condition: Document): void {
  if (typeof condition._id === 'string') return;
  for (const [name, value] of Object.entries(condition)) {
    if (value === undefined) throw new TypeError(`In the condition of an update, ${name} is undefined`);
    if (typeof value === 'object' && value !== null) checkCondition(value);
  }
}
