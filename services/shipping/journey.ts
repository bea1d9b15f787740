// A journey is the scans under one tracking code. A new code starts a new one, and an earlier code takes its own up again.
import { type HistoryEntry, type Shipment, stageOf } from '../../shared/contracts/shipment.ts';

/** A change of the code alone adds no entry, so the history's limit does not bound the periods. */
const MAX_PERIODS = 20;

/** The versions during which a shipment had one code. `from` is the entry that brought it. The latest has no end. */
export type Period = { trackingCode?: string; from: number; to?: number };

/** Releases up to 1.2 keep no periods. A code comes only by hand, and most likely with a dispatch. */
export function periodsOf(shipment: Shipment, kept?: Period[]): Period[] {
  const start = shipment.history.findLast(({ status, scannedAt }) => !scannedAt && (kept || status === 'Dispatched'));
  const from = start?.version ?? 1;
  return kept ? withCode(kept, shipment, from, from - 1) : [{ trackingCode: shipment.trackingCode, from }];
}

/** The periods once the shipment has its present code, which came with the entry `from`. The code before held `to`. */
export function withCode(periods: Period[], { trackingCode, history }: Shipment, from: number, to: number): Period[] {
  const last = periods.at(-1)!;
  if (isSameCode(last.trackingCode, trackingCode)) return periods;
  // A first code only names the parcel that is on its way.
  if (!last.trackingCode && !hasTurnedBack(history.slice(last.from - 1, to))) return [{ ...last, trackingCode }];
  return [...periods.slice(-MAX_PERIODS, -1), { ...last, to }, { trackingCode, from }];
}

/** The entry that brought a code counts as given by hand, even if it repeated a scan of the journey before. */
export function journeyOf({ trackingCode, history }: Shipment, periods: Period[]): HistoryEntry[] {
  return periods
    .filter((period) => isSameCode(period.trackingCode, trackingCode))
    .flatMap(({ from, to }) => [{ ...history[from - 1]!, scannedAt: undefined }, ...history.slice(from, to)]);
}

export function hasTurnedBack(journey: HistoryEntry[]): boolean {
  return journey.some((entry) => stageOf(entry) === 'Returning');
}

/** As in the look-up of a scan, letter case and spaces do not count. */
export function isSameCode(one = '', other = ''): boolean {
  return one.replace(/\s/g, '').toLowerCase() === other.replace(/\s/g, '').toLowerCase();
}
