// Keeps the declared indexes in place. Dropping a database or restoring a collection takes them away.
import { type Db, type IndexDescription, type IndexDescriptionInfo, MongoServerError } from 'mongodb';
import { DeadlineError, within } from '../async/deadline.ts';
import { Dependency } from '../health/dependency.ts';
import { logger } from '../telemetry/log.ts';
import { DEADLINE_MS, DUPLICATE_KEY, hasCode, isOutage, lacksIndex, socketTimeout } from './mongo-client.ts';

const log = logger('mongodb');
const NO_COLLECTION = 26;

interface Declared {
  collection: string;
  index: IndexDescription;
}

export class Indexes {
  /** False until the unique ones are built. Without them a duplicate could get in, so nothing may be written. */
  areInPlace = false;
  /** Down during a long build. Only the queries that hint at a missing index wait for it. */
  readonly build: Dependency = new Dependency('mongodb index');
  readonly #db: Db;
  readonly #declared: Declared[] = [];
  #building?: Promise<void>;
  #areAllBuilt = false;
  #wereAllBuilt = false;

  constructor(db: Db) {
    this.#db = db;
  }

  declare(collection: string, indexes: IndexDescription[]): void {
    this.#declared.push(...indexes.map((index) => ({ collection, index })));
  }

  /** Starts to build what is missing. Rejects if that fails at once, and for as long as a unique index is missing. */
  async ensure(): Promise<void> {
    const missing = await this.#check();
    if (missing.length > 0 && !this.#building) {
      const building = (this.#building = this.#createAll(missing).finally(() => (this.#building = undefined)));
      await within(DEADLINE_MS, 'The build', building).catch((error: unknown) => {
        if (!(error instanceof DeadlineError)) throw error;
        this.build.markDown(new Error(`Still building ${missing.map(({ index }) => nameOf(index)).join(', ')}`));
        building.catch((failure: unknown) => log.error('An index could not be built: {Error}', { Error: failure }));
      });
    }
    if (!this.areInPlace) throw new Error('A unique index is still being built');
  }

  async #check(): Promise<Declared[]> {
    const missing: Declared[] = [];
    for (const [collection, declared] of Map.groupBy(this.#declared, (one) => one.collection)) {
      const listed = await this.#db.collection(collection).indexes().catch(noneIfNoCollection);
      for (const one of declared) {
        const found = listed.find(({ name }) => name === nameOf(one.index));
        // Another instance may have begun to rebuild a unique index since the last check.
        const isInDoubt = one.index.unique || !this.#areAllBuilt;
        if (!found || (isInDoubt && (await this.#isUnfinished(collection, found)))) missing.push(one);
      }
    }
    this.areInPlace = !missing.some(({ index }) => index.unique);
    this.#areAllBuilt = missing.length === 0;
    this.#wereAllBuilt ||= this.#areAllBuilt;
    if (this.#areAllBuilt) this.build.markUp();
    return missing;
  }

  async #createAll(missing: Declared[]): Promise<void> {
    for (const [collection, declared] of Map.groupBy(missing, (one) => one.collection)) {
      const indexes = declared.map(({ index }) => index);
      try {
        // This has no deadline. If another instance has begun the same build, it waits for that one.
        await this.#db.collection(collection).createIndexes(indexes, socketTimeout(0));
      } catch (cause) {
        if (!hasCode(cause, DUPLICATE_KEY)) throw cause;
        const advice = `Remove the documents that repeat ${Object.keys(cause.keyPattern ?? {}).join(' and ')}`;
        throw new Error(`A unique index of ${collection} cannot be built. ${advice}`, { cause });
      }
      const facts = { Indexes: indexes.map(nameOf).join(', '), Collection: collection };
      if (this.#wereAllBuilt) log.warn('Created the missing indexes of {Collection} again: {Indexes}', facts);
    }
    await this.#check();
  }

  /** An index is listed from the start of its build, but a query may hint at it only from the end. */
  async #isUnfinished(collection: string, index: IndexDescriptionInfo): Promise<boolean> {
    const { name: hint, key, hidden, partialFilterExpression: filter = {} } = index;
    // MongoDB refuses such a hint even when the index is built.
    if (hidden || Object.keys(key).some((field) => field.endsWith('$**'))) return false;
    try {
      await this.#db.command({ explain: { find: collection, filter, hint }, verbosity: 'queryPlanner' });
      return false;
    } catch (error) {
      if (error instanceof MongoServerError && !isOutage(error)) return false;
      if (lacksIndex(error)) return true;
      throw error;
    }
  }
}

function noneIfNoCollection(error: unknown): IndexDescriptionInfo[] {
  if (hasCode(error, NO_COLLECTION)) return [];
  throw error;
}

/** An index with no name gets the one that the driver would give it. */
function nameOf({ name, key }: IndexDescription): string {
  return name ?? (key instanceof Map ? [...key] : Object.entries(key)).flat().join('_');
}
