import type { Filter } from 'mongodb';
import { z } from 'zod';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { type Shipment, shipment as contract, type Status } from '../../../shared/contracts/shipment.ts';
import { KeyedQueue } from '../../../shared/async/keyed-queue.ts';
import { fail, type Result } from '../../../shared/result.ts';
import type { Documents } from '../../../shared/storage/documents.ts';
import type { Event } from '../../../shared/messaging/topic.ts';
import type { Outbox } from '../../../shared/outbox/outbox.ts';
import type { EventType } from '../../../shared/contracts/events.ts';
import type { NumberPage } from '../../../shared/contracts/resync.ts';
import { isUnder } from '../journey.ts';
import type { Parcel } from '../scan.ts';
import {
  ANY_CASE,
  ANY_CASE_OR_SPACES,
  fromDocument,
  type ShipmentDocument,
  type Stored,
  toDocument,
  tombstoneOf,
} from './shipment-document.ts';
import { latestEntry, NO_SUCH_SHIPMENT } from '../shipment.ts';

/** A change that could not begin by then is dropped: its caller is about to be told 503. */
const CHANGE_DEADLINE_MS = 4000;
const NUMBERS_A_PAGE = 200;

export interface Position {
  createdAt: Date;
  number: string;
}

type NumberQuery = { after?: string; since?: string; number?: ShipmentNumber };
type LastChange = { _id: ShipmentNumber; erasedAt?: string; changedAt: string };

export interface ListQuery {
  status?: Status;
  orderId?: string;
  receiverEmail?: string;
  after?: Position;
  limit: number;
}

export const summary = contract.omit({ items: true, history: true }).extend({ createdAt: z.iso.datetime() });
export type Summary = Omit<Shipment, 'items' | 'history'> & { createdAt: Date };
const SUMMARY = Object.fromEntries(summary.keyof().options.map((field) => [field, 1]));

/** A shipment's new state and its event. A change of the tracking code alone has no event. */
export interface Change {
  shipment: Shipment;
  event?: Event<EventType>;
  webhookId?: string;
}

export class ShipmentStore {
  readonly #shipments: Documents<ShipmentDocument>;
  readonly #outbox: Outbox<ShipmentDocument, EventType>;
  readonly #byNumber = new KeyedQueue();

  constructor(shipments: Documents<ShipmentDocument>, outbox: Outbox<ShipmentDocument, EventType>) {
    this.#shipments = shipments;
    this.#outbox = outbox;
  }

  /** Gives false if its number or its order is taken. The unique indexes decide that, because a look-up would race. */
  insert(shipment: Shipment, event: Event<EventType>): Promise<boolean> {
    return this.#outbox.insert(toDocument(shipment), event);
  }

  async get(number: ShipmentNumber): Promise<Shipment | 'erased' | undefined> {
    const document = await this.#shipments.get(number);
    return document && (document.erasedAt ? 'erased' : fromDocument(document).shipment);
  }

  /** The shipments that the parcel can mean, and the one that has had this webhook. Exact codes first, then by newest. */
  async findForScan(tenantId: string, { number, trackingCode }: Parcel, webhookId: string): Promise<Stored[]> {
    const byCode = { hint: 'code', collation: ANY_CASE_OR_SPACES };
    // Two queries, because under the collation the ids could not use their indexes.
    const found = await this.#shipments.run('find', (shipments) =>
      Promise.all([
        shipments.find({ $or: [{ webhookIds: webhookId }, ...(number ? [{ _id: number }] : [])] }).toArray(),
        trackingCode ? shipments.find({ trackingCode, tenantId }, byCode).toArray() : [],
      ]),
    );
    const isExact = (document: ShipmentDocument): number => Number(document.trackingCode === trackingCode);
    return found
      .flat()
      .filter((document) => document.tenantId === tenantId)
      .sort((one, other) => other.createdAt.getTime() - one.createdAt.getTime() || other._id.localeCompare(one._id))
      .sort((one, other) => isExact(other) - isExact(one))
      .map(fromDocument);
  }

  /** Applies `since` after reading a page, so that no request has to scan the collection. A page may end up empty. */
  async numbers({ after = '', since = '', number }: NumberQuery): Promise<NumberPage> {
    const projection = { erasedAt: 1, changedAt: { $ifNull: ['$erasedAt', { $last: '$history.occurredAt' }] } };
    const filter = { _id: number ?? { $gt: after as ShipmentNumber } };
    const options = { projection, sort: { _id: 1 }, limit: NUMBERS_A_PAGE } as const;
    const page = await this.#shipments.run('find', (all) => all.find<LastChange>(filter, options).toArray());
    const changed = page.filter(({ changedAt }) => changedAt >= since);
    return {
      numbers: changed.filter(({ erasedAt }) => !erasedAt).map(({ _id }) => _id),
      erased: changed.filter(({ erasedAt }) => erasedAt).map(({ _id }) => _id),
      upTo: page[NUMBERS_A_PAGE - 1]?._id,
    };
  }

  /** A tombstone has no `version`, so a concurrent update fails its condition, reads again and finds no shipment. */
  erase(tenantId: string, number: ShipmentNumber, event: Event<EventType>): Promise<boolean> {
    // An unsent event holds the email address.
    const options = { dropUnsent: true };
    return this.#outbox.replaceIf({ _id: number, tenantId }, tombstoneOf(number, event.time), event, options);
  }

  /** Newest first. A position, unlike an offset, stays put while shipments are added. */
  async list(tenantId: string, { status, orderId, receiverEmail, after, limit }: ListQuery): Promise<Summary[]> {
    const filter: Filter<ShipmentDocument> = { tenantId, status, orderId, receiverEmail };
    if (after) {
      filter.createdAt = { $lte: after.createdAt };
      filter.$nor = [{ createdAt: after.createdAt, _id: { $gte: after.number as ShipmentNumber } }];
    }
    const options = { projection: { ...SUMMARY, _id: 0, number: '$_id' }, sort: { createdAt: -1, _id: -1 } } as const;
    if (!receiverEmail) {
      const hint = (orderId && 'order') || (status && 'newest_by_status') || 'newest';
      return this.#shipments.run('find', (all) => all.find<Summary>(filter, { ...options, limit, hint }).toArray());
    }
    // The collation finds too much, so the page is counted after an exact comparison.
    const isMeant = (found: Summary): boolean =>
      found.tenantId === tenantId &&
      found.orderId === (orderId ?? found.orderId) &&
      folded(found.receiverEmail) === folded(receiverEmail);
    const byReceiver = { ...options, hint: 'newest_by_receiver', collation: ANY_CASE, batchSize: limit };
    return this.#shipments.run('find', (all) =>
      all.find(filter, byReceiver).stream().filter(isMeant).take(limit).toArray(),
    );
  }

  /**
   * Stores the change that `decide` makes, if it makes one. This is optimistic concurrency: if another instance has
   * changed the shipment meanwhile, `decide` is asked again.
   */
  change(
    tenantId: string,
    number: ShipmentNumber,
    decide: (stored: Stored) => Result<Change | undefined>,
  ): Promise<Result<Change | undefined>> {
    const giveUpAt = Date.now() + CHANGE_DEADLINE_MS;
    // Within this instance, changes to one shipment run one at a time, so that they do not keep conflicting.
    return this.#byNumber.run(number, async () => {
      while (Date.now() < giveUpAt) {
        const document = await this.#shipments.get(number);
        if (document?.tenantId !== tenantId) return NO_SUCH_SHIPMENT;
        const decided = decide(fromDocument(document));
        if (!decided.ok || !decided.value) return decided;
        if (await this.#write(document, decided.value)) return decided;
        // If another shipment has just recorded this webhook, the unique index would refuse every attempt.
        const { webhookId } = decided.value;
        const other = webhookId && (await this.#shipments.run('find', (all) => all.findOne({ webhookIds: webhookId })));
        if (other) return fail('conflict', 'This webhook was applied before.');
      }
      return fail('unavailable', 'Other changes to this shipment are ahead. Try again.', { retryAfterSeconds: 1 });
    });
  }

  #write(seen: ShipmentDocument, { shipment, event, webhookId }: Change): Promise<boolean> {
    const { status, version, trackingCode } = shipment;
    const { journey } = fromDocument(seen);
    // A change of the code alone leaves the version as it was.
    const unchanged = { _id: seen._id, version: seen.version, trackingCode: seen.trackingCode ?? { $exists: false } };
    const from = isUnder(journey, trackingCode) ? journey.from : version;
    const $set = { status, version, trackingCode, journey: { trackingCode, from } };
    if (!event) return this.#shipments.updateIf(unchanged, { $set });
    const $push = { history: latestEntry(shipment), ...(webhookId && { webhookIds: webhookId }) };
    return this.#outbox.updateIf(unchanged, { $set, $push }, event, seen);
  }
}

/** Greek's capital sigma has two small forms, and an accent can be a character of its own. */
function folded(email: string): string {
  return email.toLowerCase().normalize().replaceAll('ς', 'σ');
}
