// A journey is the scans under one tracking code. A new code starts a new one, and an earlier code takes its own up again.
import { type HistoryEntry, type Shipment, stageOf } from '../../shared/contracts/shipment.ts';

/** A change of the code alone adds no entry, so the history's limit does not bound the periods. */
const MAX_EARLIER = 20;

/** The versions during which a shipment had one code. `from` is the entry that brought it. */
export type Period = { trackingCode?: string; from: number; to: number };

/** Brings the periods that were kept up to date with the shipment. Releases up to 1.2 change it, and keep none. */
export function periodsOf({ trackingCode, history, version: to }: Shipment, kept: Period[] = []): Period[] {
  const [earlier, last] = [kept.slice(0, -1).slice(-MAX_EARLIER), kept.at(-1)];
  if (last && isSameCode(last.trackingCode, trackingCode)) return [...earlier, { ...last, to }];

  // A code comes only by hand, and most likely with a dispatch. If it came alone, it repeated the latest entry.
  const byHand = history.slice(last?.to).filter(({ scannedAt }) => !scannedAt);
  const from = (byHand.findLast(({ status }) => status === 'Dispatched') ?? byHand[0])?.version ?? to;
  if (!last) return [{ trackingCode, from: trackingCode ? from : 1, to }];

  const ended = { ...last, to: Math.max(last.to, from - 1) };
  // A first code only names the parcel that is on its way.
  if (!last.trackingCode && !hasTurnedBack(history.slice(0, ended.to))) return [{ trackingCode, from: 1, to }];
  return [...earlier, ended, { trackingCode, from, to }];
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
