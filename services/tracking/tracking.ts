// The tracking of a shipment, as pure functions. Its history is a set of entries, so it makes no difference in which
// order they arrive, or how often. The status is not kept: it is that of the highest version.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { ChangeEvent } from '../../shared/contracts/events.ts';
import { type ShipmentNumber, shipmentNumber } from '../../shared/contracts/shipment-number.ts';
import {
  detailsOf,
  type HistoryEntry,
  historyEntry,
  type Shipment,
  type ShipmentDetails,
  shipmentDetails,
  status,
} from '../../shared/contracts/shipment.ts';

export interface Tracking {
  number: ShipmentNumber;
  tenantId: string;
  shipmentDetails: ShipmentDetails;
  /** By version, so that none can be there twice. */
  history: Record<string, HistoryEntry>;
}

/** What the public sees. */
export const trackingView = z.object({
  number: shipmentNumber,
  status,
  shipmentDetails,
  historyItems: z.array(historyEntry.omit({ version: true })),
});
export type TrackingView = z.infer<typeof trackingView>;

/** The part of a tracking that one event tells. */
export function fromEvent({ tenantId, data }: ChangeEvent): Tracking {
  return { number: data.number, tenantId, shipmentDetails: data.shipmentDetails, history: historyOf([data]) };
}

export function fromShipment(shipment: Shipment): Tracking {
  const history = historyOf(shipment.history);
  return { number: shipment.number, tenantId: shipment.tenantId, shipmentDetails: detailsOf(shipment), history };
}

/** MongoDB compares two entries field by field, so each gets the same fields in the same order. */
function historyOf(entries: HistoryEntry[]): Tracking['history'] {
  return Object.fromEntries(
    entries.map(({ version, status, occurredAt, location, note, scannedAt }) => {
      const given = Object.entries({ location, note, scannedAt }).filter(([, value]) => value !== undefined);
      return [version, { version, status, occurredAt, ...Object.fromEntries(given) }];
    }),
  );
}

export function isPartOf(part: Tracking, whole: Tracking): boolean {
  return entriesOf(part).every((entry) => isDeepStrictEqual(entry, whole.history[entry.version]));
}

/** Whether times never fall as versions rise. If they do, the history mixes entries from before and after a restore. */
export function readsForwards(tracking?: Tracking): boolean {
  const times = tracking ? entriesOf(tracking).map(({ occurredAt }) => Date.parse(occurredAt)) : [];
  return times.every((time, at) => time >= (times[at - 1] ?? time));
}

export function lengthOf({ history }: Tracking): number {
  return Object.keys(history).length;
}

export function hasGap(tracking: Tracking): boolean {
  return entriesOf(tracking).some(({ version }, at) => version !== at + 1);
}

export function viewOf(tracking: Tracking): TrackingView {
  const historyItems = entriesOf(tracking).map(({ version: _, ...item }) => item);
  const { number, shipmentDetails } = tracking;
  return { number, status: historyItems.at(-1)!.status, shipmentDetails, historyItems };
}

/** Oldest first, because JavaScript lists an object's integer keys in ascending order. */
export function entriesOf({ history }: Tracking): HistoryEntry[] {
  return Object.values(history);
}
