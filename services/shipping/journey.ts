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

  // A code comes only by hand: most likely with a dispatch, and else as early as it can have, so that no scan is lost.
  // If it came alone, it repeated the entry before.
  const known = last?.to ?? 0;
  const byHand = history.slice(known).filter(({ scannedAt }) => !scannedAt);
  const entry = byHand.findLast(({ status, version }) => status === 'Dispatched' || version === known + 1);
  const from = entry?.version ?? known;
  // With no record, only a dispatch after a turn suggests that the code has changed.
  if (!last) return [{ trackingCode, from: trackingCode && hasTurnedBack(history.slice(0, from)) ? from : 1, to }];
  return [...earlier, { ...last, to: Math.max(last.to, from - 1) }, { trackingCode, from, to }];
}

/** All that has happened since the present code first came, but for the scans that named another code. */
export function journeyOf({ trackingCode, history }: Shipment, periods: Period[], byNumber: number[]): HistoryEntry[] {
  const own = periods.filter((period) => isSameCode(period.trackingCode, trackingCode));
  const start = own[0]!.from;
  const since = history.slice(start - 1).flatMap((entry) => {
    const { version, scannedAt } = entry;
    const isOwn = own.some(({ from, to }) => from < version && version <= to);
    if (!scannedAt || isOwn || (version > start && byNumber.includes(version))) return [entry];
    // A code that came alone repeated the latest entry, so that entry counts as given by hand.
    return own.some(({ from }) => from === version) ? [{ ...entry, scannedAt: undefined }] : [];
  });
  // A parcel that was on its way with no code is the same parcel once it has one.
  const uncoded = trackingCode && !periods[0]!.trackingCode ? history.slice(0, periods[0]!.to) : [];
  return hasTurnedBack(uncoded) ? since : [...uncoded, ...since];
}

export function hasTurnedBack(journey: HistoryEntry[]): boolean {
  return journey.some((entry) => stageOf(entry) === 'Returning');
}

/** As in the look-up of a scan, letter case and spaces do not count. */
export function isSameCode(one = '', other = ''): boolean {
  return one.replace(/\s/g, '').toLowerCase() === other.replace(/\s/g, '').toLowerCase();
}
