import type { Filter } from 'mongodb';
import { z } from 'zod';
import type { NumberPage } from '../../../shared/contracts/resync.ts';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { type Shipment, shipment as contract, type Status } from '../../../shared/contracts/shipment.ts';
import type { Documents } from '../../../shared/storage/documents.ts';
import type { Parcel } from '../scan.ts';
import { ANY_CASE, ANY_CASE_OR_SPACES, fromDocument, type ShipmentDocument, type Stored } from './shipment-document.ts';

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

/** The reads that can give many shipments. */
export class ShipmentSearch {
  readonly #shipments: Documents<ShipmentDocument>;

  constructor(shipments: Documents<ShipmentDocument>) {
    this.#shipments = shipments;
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
}

/** Greek's capital sigma has two small forms, and an accent can be a character of its own. */
function folded(email: string): string {
  return email.toLowerCase().normalize().replaceAll('ς', 'σ');
}
