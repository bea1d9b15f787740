import { KeyedQueue } from '../../../shared/async/keyed-queue.ts';
import type { EventType } from '../../../shared/contracts/events.ts';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import type { Shipment } from '../../../shared/contracts/shipment.ts';
import type { Event } from '../../../shared/messaging/topic.ts';
import type { Outbox } from '../../../shared/outbox/outbox.ts';
import { fail, type Result } from '../../../shared/result.ts';
import type { Documents } from '../../../shared/storage/documents.ts';
import { type Period, periodsOf } from '../journey.ts';
import { latestEntry, NO_SUCH_SHIPMENT } from '../shipment.ts';
import { fromDocument, type ShipmentDocument, type Stored, toDocument, tombstoneOf } from './shipment-document.ts';

/** A change that could not begin by then is dropped: its caller is about to be told 503. */
const CHANGE_DEADLINE_MS = 4000;

/** A shipment's new state and its event. A change of the tracking code alone has no event. */
export interface Change {
  shipment: Shipment;
  event?: Event<EventType>;
  /** The webhook that brought the change, and whether it named the shipment by its number. */
  webhook?: { id: string; isByNumber: boolean };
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

  /** A tombstone has no `version`, so a concurrent update fails its condition, reads again and finds no shipment. */
  erase(tenantId: string, number: ShipmentNumber, event: Event<EventType>): Promise<boolean> {
    // An unsent event holds the email address.
    const options = { dropUnsent: true };
    return this.#outbox.replaceIf({ _id: number, tenantId }, tombstoneOf(number, event.time), event, options);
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
        const stored = fromDocument(document);
        const decided = decide(stored);
        if (!decided.ok || !decided.value) return decided;
        if (await this.#write(document, stored.periods, decided.value)) return decided;
        // If another shipment has just recorded this webhook, the unique index would refuse every attempt.
        const webhookId = decided.value.webhook?.id;
        const other = webhookId && (await this.#shipments.run('find', (all) => all.findOne({ webhookIds: webhookId })));
        if (other) return fail('conflict', 'This webhook was applied before.');
      }
      return fail('unavailable', 'Other changes to this shipment are ahead. Try again.', { retryAfterSeconds: 1 });
    });
  }

  #write(seen: ShipmentDocument, periods: Period[], { shipment, event, webhook }: Change): Promise<boolean> {
    const { status, version, trackingCode } = shipment;
    // A change of the code alone leaves the version as it was.
    const unchanged = { _id: seen._id, version: seen.version, trackingCode: seen.trackingCode ?? { $exists: false } };
    const $set = { status, version, trackingCode, periods: periodsOf(shipment, periods) };
    if (!event) return this.#shipments.updateIf(unchanged, { $set });
    const scansByNumber = webhook?.isByNumber ? version : undefined;
    const $push = { history: latestEntry(shipment), ...(webhook && { webhookIds: webhook.id, scansByNumber }) };
    return this.#outbox.updateIf(unchanged, { $set, $push }, event, seen);
  }
}
