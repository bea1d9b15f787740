// How `waybill resync` asks tracking to check shipments against shipping. Only numbers travel, so no personal data does.
import { z } from 'zod';
import { topic } from '../messaging/topic.ts';
import { shipmentNumber } from './shipment-number.ts';

/** One page of shipping's numbers, in their order as text. */
export const numberPage = z.object({
  numbers: z.array(shipmentNumber),
  erased: z.array(shipmentNumber).describe('The numbers of erased shipments.'),
  upTo: z.string().optional().describe('Where the page ends. Pass it as `after` for the next. The last page has none.'),
});
export type NumberPage = z.infer<typeof numberPage>;

const request = numberPage.extend({
  run: z.string(),
  /** With this, tracking also checks the numbers that it has itself, from here to `upTo`. */
  after: z.string().optional(),
  /** With this, it checks only those of its own that have changed since then, and removes none. */
  since: z.iso.datetime().optional(),
});
export type ResyncRequest = z.infer<typeof request>;

const report = z.object({
  run: z.string(),
  /** The id of the request's event. */
  requestId: z.string(),
  /** The page was begun before, and the counts lack what was done then. */
  isRepeat: z.boolean().optional(),
  corrected: z.int(),
  removed: z.int(),
  /** Erased in tracking, but shipping has them again after a restore. */
  toEraseAgain: z.array(shipmentNumber),
});
export type ResyncReport = z.infer<typeof report>;

export const resyncs = topic('tracking.resyncs', {
  source: '/waybill/resync',
  events: { 'resync.requested': request, 'resync.done': report },
  // The command hears the reports on a queue that lasts only while it runs.
  subscriptions: { 'tracking.resync': ['resync.requested'] },
});
