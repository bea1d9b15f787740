// How the page and the mail put things to the receiver.
import { GOING_BACK, type HistoryEntry, RETURNED, type Status } from '../../shared/contracts/shipment.ts';

export const WORDING: Record<Status, { label: string; sentence: string }> = {
  Created: { label: 'Created', sentence: 'The sender has registered your shipment.' },
  Processing: { label: 'Processing', sentence: 'Your shipment is being packed.' },
  Dispatched: { label: 'Dispatched', sentence: 'Your shipment has left the sender.' },
  InTransit: { label: 'In transit', sentence: 'Your shipment is on its way.' },
  WaitingCustomer: { label: 'Waiting for you', sentence: 'Your shipment is ready to be collected.' },
  Delivered: { label: 'Delivered', sentence: 'Your shipment has been delivered.' },
  Cancelled: { label: 'Cancelled', sentence: 'Your shipment has been cancelled.' },
};

/** A return has no status of its own, so its note says it better. */
export function sentenceOf({ status, note }: Pick<HistoryEntry, 'status' | 'note'>): string {
  return note === GOING_BACK || note === RETURNED ? note : WORDING[status].sentence;
}

/** "20 Dec 2026, 14:05 UTC". Neither a mail nor a page without script knows the reader's time zone. */
export function readableTime(iso: string): string {
  const utc = new Date(iso).toUTCString();
  return `${utc.slice(5, 16)}, ${utc.slice(17, 22)} UTC`;
}

export function items(count: number): string {
  return `${count} ${count === 1 ? 'item' : 'items'}`;
}
