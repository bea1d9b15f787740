// How the page and the mail put things to the receiver.
import { GOING_BACK, type HistoryEntry, RETURNED, type Stage, stageOf } from '../../shared/contracts/shipment.ts';

const WORDING: Record<Stage, { label: string; sentence: string }> = {
  Created: { label: 'Created', sentence: 'The sender has registered your shipment.' },
  Processing: { label: 'Processing', sentence: 'Your shipment is being packed.' },
  Dispatched: { label: 'Dispatched', sentence: 'Your shipment has left the sender.' },
  InTransit: { label: 'In transit', sentence: 'Your shipment is on its way.' },
  WaitingCustomer: { label: 'Waiting for you', sentence: 'Your shipment is ready to be collected.' },
  Delivered: { label: 'Delivered', sentence: 'Your shipment has been delivered.' },
  Cancelled: { label: 'Cancelled', sentence: 'Your shipment has been cancelled.' },
  Returning: { label: 'Going back to the sender', sentence: GOING_BACK },
  Returned: { label: 'Returned to the sender', sentence: RETURNED },
};

/** `toCity` is what stands before the receiver's city. A return has none, because it is not going there. */
type Words = { label: string; sentence: string; toCity?: string; time: string; note?: string };

/** The time is the scan's, where there is one. A return's note is only its mark, so it is not shown as a note. */
export function wordsFor(entry: Omit<HistoryEntry, 'version'>): Words {
  const stage = stageOf(entry);
  const words = { ...WORDING[stage], time: readableTime(entry.scannedAt ?? entry.occurredAt) };
  if (stage === 'Returning' || stage === 'Returned') return words;
  const hasEnded = stage === 'Delivered' || stage === 'Cancelled';
  return { ...words, note: entry.note, toCity: hasEnded ? 'Destination' : 'Going to' };
}

/** "20 Dec 2026, 14:05 UTC". Neither a mail nor a page without script knows the reader's time zone. */
function readableTime(iso: string): string {
  const utc = new Date(iso).toUTCString();
  return `${utc.slice(5, 16)}, ${utc.slice(17, 22)} UTC`;
}

export function items(count: number): string {
  return `${count} ${count === 1 ? 'item' : 'items'}`;
}
