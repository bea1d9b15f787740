// The unsent events, which lie in the `outbox` array of the documents that they are about.
import { randomUUID } from 'node:crypto';
import type { Attributes } from '@opentelemetry/api';
import type { Document, IndexDescription } from 'mongodb';
import type { Event } from '../messaging/topic.ts';
import type { Documents } from '../storage/documents.ts';
import { type TraceHeaders, traceHeaders } from '../telemetry/trace-headers.ts';
import { type Entry, LEASE_MS, MAX_COUNTED, MAX_PAUSE_MS, type Store, SWEEP_BYTES } from './store.ts';

export const HAS_UNSENT = { 'outbox.dueAt': { $exists: true } };
export const UNSENT_INDEX: IndexDescription = {
  name: 'unsent',
  key: { 'outbox.dueAt': 1 },
  partialFilterExpression: HAS_UNSENT,
};

/** Releases 1.0 and 1.1 stored no `id`, `refusals` or `retryAt`. */
export interface OutboxEntry {
  id?: string;
  event: Event;
  cause: TraceHeaders;
  /** From then on, any instance's sweep may take it. */
  dueAt: Date;
  /** Which sweep took it last. */
  lease?: string;
  refusals?: number;
  /** After a refusal, not even a writer sends it before then. */
  retryAt?: Date;
}

export interface WithOutbox {
  _id: string;
  outbox?: OutboxEntry[];
}

export class Entries implements Store {
  readonly sweepEveryMs = 1000;
  readonly labels: Attributes;
  readonly #documents: Documents<WithOutbox>;

  constructor(documents: Documents<WithOutbox>) {
    this.#documents = documents;
    this.labels = { 'db.collection.name': documents.name };
    documents.declareIndexes([UNSENT_INDEX]);
  }

  /** The writer holds the first lease. Every field is there from the start, so a full document can still be leased. */
  create(event: Event, cause: TraceHeaders = traceHeaders()): OutboxEntry {
    const id = randomUUID();
    return {
      id,
      event,
      cause,
      dueAt: this.#after(LEASE_MS),
      lease: id,
      refusals: 0,
      retryAt: new Date(0),
    };
  }

  forRelay(outbox: OutboxEntry[] = []): Entry[] {
    return outbox.map(({ event, cause, id = event.id, refusals = 0, retryAt }) => {
      const pausedMs = Math.max(0, Number(retryAt ?? 0) - Number(this.#documents.now()));
      return { id, event, cause, refusals, pausedMs };
    });
  }

  async read(_id: string): Promise<Entry[]> {
    return this.forRelay((await this.#documents.get(_id))?.outbox);
  }

  async leaseDue(aboutEvents: number): Promise<Map<string, Entry[]>> {
    // Also take a lease that ends so far ahead that a wrong clock must have set it.
    const ended = [{ $lte: this.#after(0) }, { $gt: this.#after(MAX_PAUSE_MS + LEASE_MS) }];
    const isDue = { ...HAS_UNSENT, $or: ended.map((range) => ({ 'outbox.dueAt': range })) };
    const projection = { events: { $size: '$outbox' }, bytes: { $bsonSize: '$$ROOT' } };
    const due = await this.#documents.run('find', (documents) =>
      documents.find<Document>(isDue, { projection, limit: aboutEvents, hint: 'unsent' }).toArray(),
    );
    if (due.length === 0) return new Map();

    const _id = { $in: [] as string[] };
    let events = 0;
    let bytes = 0;
    for (const document of due) {
      if (events < aboutEvents && bytes < SWEEP_BYTES) _id.$in.push(document._id);
      events += document.events;
      bytes += document.bytes;
    }
    const lease = randomUUID();
    const take = { $set: { 'outbox.$[].dueAt': this.#after(LEASE_MS), 'outbox.$[].lease': lease } };
    await this.#documents.run('update', (documents) => documents.updateMany({ _id, ...isDue }, take, { hint: '_id_' }));
    const leased = await this.#documents.run('find', (documents) =>
      documents.find({ _id, 'outbox.lease': lease }, { projection: { outbox: 1 } }).toArray(),
    );
    return new Map(leased.map((document) => [document._id, this.forRelay(document.outbox)]));
  }

  async postpone(_id: string, { event, refusals }: Entry, ms: number): Promise<void> {
    const until = this.#after(ms);
    const $set = { 'outbox.$[].dueAt': until, 'outbox.$[].retryAt': until, 'outbox.$[].refusals': refusals };
    await this.#documents.run('update', (documents) =>
      documents.updateOne({ _id, 'outbox.event.id': event.id }, { $set }),
    );
  }

  async clear(sent: { key: string; id: string }[]): Promise<void> {
    const [_id, id] = [{ $in: sent.map((one) => one.key) }, { $in: sent.map((one) => one.id) }];
    const update: Document = { $pull: { outbox: { $or: [{ id }, { id: null, 'event.id': id }] } } };
    await this.#documents.run('update', (documents) => documents.updateMany({ _id }, update));
  }

  async backlog(): Promise<{ events: number; oldestSeconds: number }> {
    // An event that release 1.0 stored has no time of its own, so its age counts from its latest lease.
    const oldest = { $ifNull: [{ $min: '$outbox.event.time' }, { $toString: { $min: '$outbox.dueAt' } }] };
    const totals = { _id: null, events: { $sum: { $size: '$outbox' } }, oldest: { $min: oldest } };
    const [found] = await this.#documents.run('aggregate', (documents) =>
      documents
        .aggregate([{ $match: HAS_UNSENT }, { $limit: MAX_COUNTED }, { $group: totals }], { hint: 'unsent' })
        .toArray(),
    );
    return {
      events: found?.events ?? 0,
      oldestSeconds: Math.max(0, (Date.now() - Date.parse(found?.oldest)) / 1000 || 0),
    };
  }

  #after(ms: number): Date {
    return new Date(this.#documents.now().getTime() + ms);
  }
}
