// Reads by id and writes that share a round trip. Only an outage fails them all: any other error is one call's result.
import {
  type AnyBulkWriteOperation,
  BSON,
  type Collection,
  type Document,
  MongoBulkWriteError,
  MongoServerError,
} from 'mongodb';
import { batched } from '../async/batch.ts';
import { DeadlineError } from '../async/deadline.ts';
import { Unavailable } from '../health/dependency.ts';
import { type Guarded, isOutage, socketTimeout } from './mongo-client.ts';

const PATIENCE_MS = 500;
/** A late batch does not tell which of its writes is slow, so it gets longer to end, and to give each its result. */
const SHARED_DEADLINE_MS = 10_000;
const MAX_DOCUMENT_BYTES = 2 ** 24;
/** As a size, this gets a call a batch of its own. */
const ALONE = Infinity;
/** With these codes MongoDB refuses a whole command that it cannot parse, before it runs any of its writes. */
const UNPARSED = [2, 9, 14, 15, 22];

type Write = AnyBulkWriteOperation;
/** No error means that it was written. */
type Outcome = Error | undefined;

export function batchedReads(collection: Collection, guarded: Guarded): (id: string) => Promise<Document | undefined> {
  async function findAll(ids: string[]): Promise<(Document | undefined)[]> {
    const cursor = collection.find({ _id: { $in: ids } } as Document);
    const found: Document[] = [];
    // Large documents come in several replies, and each reply has its own deadline.
    while (await guarded(() => cursor.hasNext())) found.push(...cursor.readBufferedDocuments());
    return ids.map((id, at) => {
      const document = found.find(({ _id }) => _id === id);
      if (!document || ids.indexOf(id) === at) return document;
      return BSON.deserialize(BSON.serialize(document), collection.bsonOptions);
    });
  }

  const find = batched((ids: string[]) => findAll(ids).catch(forEachOf(ids)), PATIENCE_MS);
  return async (id) => {
    const result = await find(id, typeof id === 'string' ? id.length : ALONE);
    if (result instanceof Error) throw result;
    return result;
  };
}

export function batchedWrites(collection: Collection, guarded: Guarded): (write: Write) => Promise<Outcome> {
  async function writeAll(writes: Write[]): Promise<Outcome[]> {
    const deadlineMs = writes.length > 1 ? SHARED_DEADLINE_MS : undefined;
    let sent: Promise<Outcome[] | 'split'>;
    const outcomes = await guarded(() => (sent = send(writes, deadlineMs)))
      .catch((error: unknown) => {
        if (deadlineMs && error instanceof DeadlineError) return guarded(() => sent, deadlineMs);
        throw error;
      })
      .catch(forEachOf(writes));
    if (outcomes !== 'split') return outcomes;
    const half = Math.ceil(writes.length / 2);
    return [...(await writeAll(writes.slice(0, half))), ...(await writeAll(writes.slice(half)))];
  }

  /** Gives `split` if one of several writes kept them all from running, so that it is safe to send them again. */
  async function send(writes: Write[], deadlineMs?: number): Promise<Outcome[] | 'split'> {
    const errors: Outcome[] = [];
    try {
      await collection.bulkWrite(writes, { ordered: false, ...socketTimeout(deadlineMs) });
    } catch (error) {
      // The driver checks all the writes before it sends any. From then on it wraps every error in this class.
      const wasSent = error instanceof MongoBulkWriteError;
      if (wasSent && error.result.getWriteConcernError()) throw error;
      const failed = wasSent ? [error.writeErrors].flat() : [];
      if (failed.length === 0 && writes.length > 1 && (!wasSent || UNPARSED.includes(Number(error.code))))
        return 'split';
      if (failed.length === 0) throw error;
      for (const { index, code, errmsg, errInfo } of failed)
        errors[index] = new MongoServerError({ code, errmsg, errInfo });
    }
    const outage = errors.find(isOutage);
    if (outage) throw outage;
    return Array.from(writes, (_, at) => errors[at]);
  }

  const write = batched(writeAll, PATIENCE_MS);
  return async (one) => {
    const bytes = BSON.calculateObjectSize(one, { ignoreUndefined: true });
    if (bytes > MAX_DOCUMENT_BYTES) throw new RangeError(`A write of ${bytes} bytes is too large for MongoDB`);
    // A write that has to search for its document, or to run a script, may well be slow.
    const filter = 'updateOne' in one && one.updateOne.filter;
    return write(one, filter && (typeof filter._id !== 'string' || filter.$where) ? ALONE : bytes);
  };
}

function forEachOf(calls: unknown[]): (error: Error) => Error[] {
  return (error) => {
    if (error instanceof Unavailable) throw error;
    return calls.map(() => error);
  };
}
