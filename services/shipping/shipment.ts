// The rules of a shipment, as pure functions.
import { type EventType, shipments } from '../../shared/contracts/events.ts';
import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { detailsOf, type HistoryEntry, type Shipment, stageOf, type Status } from '../../shared/contracts/shipment.ts';
import type { Event } from '../../shared/messaging/topic.ts';
import { fail, type Failure, ok, type Result } from '../../shared/result.ts';

export const MAX_HISTORY = 1000;

export type Order = Pick<Shipment, 'orderId' | 'address' | 'carrier' | 'trackingCode' | 'receiverEmail' | 'items'>;
export type StatusUpdate = Pick<HistoryEntry, 'status' | 'location' | 'note'> & Pick<Shipment, 'trackingCode'>;

/** The same for a number that nobody has and one that another tenant has. */
export const NO_SUCH_SHIPMENT: Failure = fail('not-found', 'There is no shipment with this number.');

export function newShipment(number: ShipmentNumber, tenantId: string, order: Order, now: Date): Shipment {
  const history: HistoryEntry[] = [{ version: 1, status: 'Created', occurredAt: now.toISOString() }];
  return { number, tenantId, ...order, status: 'Created', version: 1, history };
}

/** An update that repeats the latest one adds no entry, so that a client may retry. It can still bring a tracking code. */
export function applyUpdate(before: Shipment, update: StatusUpdate, now: Date): Result<Shipment> {
  const { status, location, note, trackingCode = before.trackingCode } = update;
  const shipment = trackingCode === before.trackingCode ? before : { ...before, trackingCode };
  const latest = latestEntry(shipment);
  if (status === 'Created') return fail('conflict', 'A shipment cannot return to Created.');
  if (status === latest.status && location === latest.location && note === latest.note) return ok(shipment);
  if (isFinal(latest.status)) return fail('conflict', `The shipment is ${stageOf(latest)}, which is final.`);
  if (!hasRoomFor(shipment, status)) {
    return fail('conflict', `The history is full, at ${MAX_HISTORY} entries. Only Delivered or Cancelled can follow.`);
  }
  return ok(withEntry(shipment, update, now));
}

export function withEntry(shipment: Shipment, news: Omit<HistoryEntry, 'version' | 'occurredAt'>, now: Date): Shipment {
  const { status, location, note, scannedAt } = news;
  const version = shipment.version + 1;
  // Instances' clocks differ, and an entry must never be earlier than the one before.
  const occurredAt = new Date(Math.max(now.getTime(), Date.parse(latestEntry(shipment).occurredAt))).toISOString();
  const history = [...shipment.history, { version, status, occurredAt, location, note, scannedAt }];
  return { ...shipment, status, version, history };
}

export function latestEntry({ history }: Shipment): HistoryEntry {
  return history.at(-1)!;
}

/** The event that tells of the latest change. */
export function eventOf(shipment: Shipment, { notify = true }: { notify?: boolean } = {}): Event<EventType> {
  const { number, tenantId, receiverEmail } = shipment;
  const data = { formatVersion: 1 as const, number, ...latestEntry(shipment), shipmentDetails: detailsOf(shipment) };
  if (shipment.version === 1) return shipments.event('shipment.created', data, tenantId);
  return shipments.event('shipment.status-updated', { ...data, receiverEmail, ...(!notify && { notify }) }, tenantId);
}

export function erasureOf(tenantId: string, number: ShipmentNumber, now: Date): Event<EventType> {
  return shipments.event('shipment.erased', { formatVersion: 1, number, occurredAt: now.toISOString() }, tenantId);
}

export function isFinal(status: Status): boolean {
  return status === 'Delivered' || status === 'Cancelled';
}

/** A full history still takes the entry that ends it. */
export function hasRoomFor({ history }: Shipment, status: Status): boolean {
  return history.length < MAX_HISTORY || isFinal(status);
}
