import { z } from 'zod';
import { shipmentNumber } from './shipment-number.ts';

export const STATUSES = [
  'Created',
  'Processing',
  'Dispatched',
  'InTransit',
  'WaitingCustomer',
  'Delivered',
  'Cancelled',
] as const;

export const status = z.enum(STATUSES);
export type Status = z.infer<typeof status>;

export const historyEntry = z.object({
  version: z.int().min(1).describe('1 for the creation, and one more for each change.'),
  status,
  occurredAt: z.iso.datetime().describe('When shipping recorded it.'),
  location: z.string().optional().describe('Public.'),
  note: z.string().optional().describe('Public.'),
  scannedAt: z.iso.datetime().optional().describe("The carrier's own time, if the entry came from a scan."),
});
export type HistoryEntry = z.infer<typeof historyEntry>;

/** A return has no status of its own, because released programs know only the seven. These notes mark it. */
export const GOING_BACK = 'The parcel is going back to the sender.';
export const RETURNED = 'The parcel was returned to the sender.';

/** What a caller can report, and what the receiver is told. */
export const STAGES = [...STATUSES, 'Returning', 'Returned'] as const;
export type Stage = (typeof STAGES)[number];

export function storedAs(stage: Stage): Pick<HistoryEntry, 'status' | 'note'> {
  if (stage === 'Returning') return { status: 'InTransit', note: GOING_BACK };
  return stage === 'Returned' ? { status: 'Cancelled', note: RETURNED } : { status: stage };
}

export function stageOf({ status, note }: Pick<HistoryEntry, 'status' | 'note'>): Stage {
  if (status === 'InTransit' && note === GOING_BACK) return 'Returning';
  return status === 'Cancelled' && note === RETURNED ? 'Returned' : status;
}

/** A shipment as shipping's API gives it. */
export const shipment = z.object({
  number: shipmentNumber,
  tenantId: z.string(),
  orderId: z.string(),
  address: z.object({ street: z.string(), city: z.string(), zip: z.string() }),
  carrier: z.string(),
  trackingCode: z.string().optional().describe("The carrier's own code for it."),
  receiverEmail: z.string(),
  status,
  items: z.array(z.object({ product: z.string(), quantity: z.int() })),
  version: z.int().min(1),
  history: z.array(historyEntry).min(1),
});
export type Shipment = z.infer<typeof shipment>;

/** What anyone who guesses a number may know of its shipment. */
export const shipmentDetails = z.object({
  carrier: z.string(),
  city: z.string(),
  itemCount: z.int().describe('The sum of the quantities.'),
});
export type ShipmentDetails = z.infer<typeof shipmentDetails>;

export function detailsOf({ carrier, address, items }: Shipment): ShipmentDetails {
  return { carrier, city: address.city, itemCount: items.reduce((sum, item) => sum + item.quantity, 0) };
}

/** The fields of this domain that stay out of telemetry. */
export const PRIVATE_FIELDS = ['street', 'zip', 'receiverEmail', 'note', 'signedBy'];
