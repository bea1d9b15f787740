// The rules for a carrier's scans, which come twice, late and out of order.
import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { type HistoryEntry, type Shipment, stageOf, storedAs } from '../../shared/contracts/shipment.ts';
import { hasTurnedBack } from './journey.ts';
import { hasRoomFor, isFinal, latestEntry, type StatusUpdate } from './shipment.ts';

/** How far two clocks can differ, and how far a wrong time zone can move a time. */
const CLOCK_MS = 60_000;
const TIME_ZONE_MS = 24 * 3_600_000;

/** How a carrier names a shipment. With neither field, it is none of ours. */
export interface Parcel {
  number?: ShipmentNumber;
  trackingCode?: string;
}

export interface Scan extends Pick<StatusUpdate, 'status' | 'location' | 'note'> {
  /** By the carrier's clock. */
  scannedAt: string;
}

type ScanEntry = HistoryEntry & Scan;
type Staleness = 'final' | 'history-full' | 'older';

/** What an adapter makes of a webhook. */
export interface ScanReport {
  /** The same each time the carrier repeats this call. */
  webhookId: string;
  parcel: Parcel;
  /** None if the carrier's status is none of ours. */
  scan?: Scan;
  /** In place of a scan, the carrier's word for a parcel that will not arrive as it is. */
  trouble?: string;
  /** From a carrier that sends the parcel's whole history. */
  journey?: { beganAt?: string; hasTurnedBack?: boolean };
  /** The carrier gave the scan no time, so `scannedAt` is that of the report, and differs in each. */
  isUndated?: boolean;
}

/** Once a parcel has turned back, it is going to its sender. */
export function afterTurn(scan: Scan): Scan {
  if (scan.status === 'Cancelled') return scan;
  return { ...scan, ...storedAs(scan.status === 'Delivered' ? 'Returned' : 'Returning') };
}

/** The same scan may come again under a new webhook id. */
export function hasScan(history: HistoryEntry[], scan: Scan): boolean {
  return history.some((entry) => entry.scannedAt === scan.scannedAt && isLike(entry, scan));
}

/** Not if the carrier's history began after that entry: the scan is then another parcel's, with the same code. */
export function isUndatedRepeat(
  entry: HistoryEntry | undefined,
  scan: Scan,
  { isUndated, journey }: ScanReport,
): boolean {
  return Boolean(isUndated && entry?.scannedAt && entry.scannedAt >= (journey?.beganAt ?? '') && isLike(entry, scan));
}

export function whyStale(shipment: Shipment, scan: Scan, journey = shipment.history): Staleness | undefined {
  if (isFinal(shipment.status)) return 'final';
  if (!hasRoomFor(shipment, scan.status)) return 'history-full';
  // A carrier's time can be hours off, and no delivery, pickup or return must be lost to that.
  if (scan.status === 'Delivered' || stageOf(scan) === 'Returned') return undefined;
  const isPickup = scan.status === 'WaitingCustomer' && shipment.status === 'InTransit';
  const isTurn = stageOf(scan) === 'Returning';
  const leewayMs = (isPickup || isTurn) && !hasTurnedBack(journey) ? TIME_ZONE_MS : 0;
  const time = Date.parse(scan.scannedAt) + leewayMs;
  return journey.filter(isScan).some((entry) => timeOf(entry) > time) ? 'older' : undefined;
}

/** The receiver needs no second mail to hear that the parcel is still where it was. */
export function isNews(shipment: Shipment, scan: Scan): boolean {
  return !isSame(latestEntry(shipment), scan);
}

export function isScan(entry: HistoryEntry): entry is ScanEntry {
  return Boolean(entry.scannedAt);
}

function isLike(entry: HistoryEntry, scan: Scan): boolean {
  return isSame(entry, scan) || isSame(entry, afterTurn(scan));
}

function isSame(entry: HistoryEntry, scan: Scan): boolean {
  return stageOf(entry) === stageOf(scan) && entry.location === scan.location;
}

/** A scan that was dated in the future has a wrong zone, so it counts a day early. */
function timeOf({ scannedAt, occurredAt }: ScanEntry): number {
  const [scanned, recorded] = [Date.parse(scannedAt), Date.parse(occurredAt)];
  return scanned <= recorded + CLOCK_MS ? Math.min(scanned, recorded) : recorded - TIME_ZONE_MS;
}
