import type { ResyncRequest } from '../../../shared/contracts/resync.ts';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import type { Documents } from '../../../shared/storage/documents.ts';
import type { Database } from '../../../shared/storage/mongo.ts';
import { entriesOf, type Tracking } from '../tracking.ts';

const PAGE = 50;
const NOT_ERASED = { erased: { $exists: false } };

interface TrackingDocument extends Partial<Omit<Tracking, 'number'>> {
  _id: ShipmentNumber;
  formatVersion: 1;
  /** Counts all writes, for optimistic concurrency. */
  revision?: number;
  /** Counts the writes that took entries away. */
  rewrites?: number;
  /** When the history last matched shipping's. An older event that is not in it may have been undone by a restore. */
  checkedAt?: string;
  /** A tombstone. Nothing is written to it again. */
  erased?: true;
  erasedAt?: Date;
}

/** What tracking holds for a number, which may be nothing. */
export interface Stored extends Pick<TrackingDocument, 'revision' | 'erased'> {
  number: ShipmentNumber;
  tracking?: Tracking;
  rewrites: number;
}

export class TrackingStore {
  readonly #trackings: Documents<TrackingDocument>;

  constructor(database: Database) {
    this.#trackings = database.collection('trackings');
  }

  async get(number: ShipmentNumber): Promise<Stored> {
    const document: Partial<TrackingDocument> = (await this.#trackings.get(number)) ?? {};
    const { tenantId, shipmentDetails, history, revision, rewrites = 0, erased } = document;
    const isTracked = tenantId && shipmentDetails && history;
    const tracking = isTracked ? { number, tenantId, shipmentDetails, history } : undefined;
    return { number, tracking, revision, rewrites, erased };
  }

  /** Adds one event's entry, in a write that can be repeated. Gives false if the entry conflicts with what is stored. */
  async add(part: Tracking): Promise<boolean> {
    const { number, tenantId, shipmentDetails } = part;
    const entry = entriesOf(part)[0]!;
    const place = `history.${entry.version}`;
    const isNew = { [place]: { $exists: false }, checkedAt: { $not: { $gt: entry.occurredAt } } };
    const write = (): Promise<boolean> =>
      this.#trackings.updateOrCreate(
        { _id: number, ...NOT_ERASED, $or: [isNew, { [place]: entry }] },
        { $set: { formatVersion: 1, tenantId, shipmentDetails, [place]: entry }, $inc: { revision: 1 } },
      );
    // If two upserts race to create the document, one fails with a duplicate key, so try once more.
    return (await write()) || write();
  }

  /** Puts `tracking`, or nothing, in the place of `seen`. Gives false if there was another write since `seen` was read. */
  replace(
    seen: Stored,
    tracking: Tracking | undefined,
    marks: Pick<TrackingDocument, 'rewrites' | 'checkedAt'>,
  ): Promise<boolean> {
    const { tenantId, shipmentDetails, history = {} } = tracking ?? {};
    return this.#trackings.updateOrCreate(
      { _id: seen.number, ...NOT_ERASED, revision: seen.revision ?? { $exists: false } },
      {
        $set: { formatVersion: 1, tenantId, shipmentDetails, history, ...marks },
        $inc: { revision: 1 },
        ...(!tracking && { $unset: { shipmentDetails: 1 } }),
      },
    );
  }

  /** The tombstone keeps the tenant, which is needed to repeat the erasure on a restored shipping. */
  async erase(number: ShipmentNumber, tenantId?: string): Promise<void> {
    await this.#trackings.updateOrCreate(
      { _id: number },
      {
        $set: { formatVersion: 1, erased: true, erasedAt: this.#trackings.now(), tenantId, history: {} },
        $unset: { shipmentDetails: 1 },
      },
    );
  }

  /** The numbers after `after`, up to and with `upTo`, that have an entry in this period. No history leaves MongoDB. */
  async *numbersIn({ after, upTo, since = '' }: ResyncRequest, until: string): AsyncGenerator<ShipmentNumber[]> {
    const time = '$$this.v.occurredAt';
    const isInPeriod = { $and: [{ $gte: [time, since] }, { $lte: [time, until] }] };
    const isMeant = {
      $anyElementTrue: { $map: { input: { $objectToArray: { $ifNull: ['$history', {}] } }, in: isInPeriod } },
    };
    const options = { projection: { isMeant }, sort: { _id: 1 }, limit: PAGE } as const;
    for (let last = after; last !== undefined;) {
      const _id = { $gt: last as ShipmentNumber, $lte: upTo as ShipmentNumber };
      const page: { _id: ShipmentNumber; isMeant: boolean }[] = await this.#trackings.run('find', (trackings) =>
        trackings.find<(typeof page)[number]>({ _id }, options).toArray(),
      );
      yield page.filter((one) => one.isMeant).map(({ _id }) => _id);
      last = page[PAGE - 1]?._id;
    }
  }
}
