// A journey is the scans under one tracking code. A new code starts a new one.
import type { Shipment } from '../../shared/contracts/shipment.ts';

/** `from` is the version of the entry that brought the code. */
export type Journey = { trackingCode?: string; from: number };

/** Releases up to 1.2 keep no journey. A code comes only by hand, and most likely with a dispatch. */
export function journeyOf({ trackingCode, history }: Shipment, kept?: Journey): Journey {
  if (kept && isUnder(kept, trackingCode)) return kept;
  const start = history.findLast(({ status, scannedAt }) => !scannedAt && (kept || status === 'Dispatched'));
  return { trackingCode, from: start?.version ?? 1 };
}

/** As in the look-up of a scan, letter case and spaces do not count. */
export function isUnder(journey: Journey, trackingCode?: string): boolean {
  const plain = (code = ''): string => code.replace(/\s/g, '').toLowerCase();
  return plain(journey.trackingCode) === plain(trackingCode);
}
