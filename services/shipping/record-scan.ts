import { trace } from '@opentelemetry/api';
import { ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import {
  endsWithScan,
  hasScan,
  isNews,
  type Journey,
  meantByCode,
  type Parcel,
  type Scan,
  scanFor,
  whyStale,
} from './scan.ts';
import { eventOf, isFinal, withEntry } from './shipment.ts';
import type { Stored } from './store/shipment-document.ts';

const log = logger('webhooks');

export const OUTCOMES = ['applied', 'duplicate', 'stale', 'unknown-shipment', 'ignored'] as const;
/** The carrier is told the outcome. The reason is for the operator. */
export interface Decision {
  outcome: (typeof OUTCOMES)[number];
  reason?: string;
}

export interface ScanReport {
  /** The same each time the carrier repeats this call. */
  webhookId: string;
  parcel: Parcel;
  /** None if the carrier's status is none of ours. */
  scan?: Scan;
  /** In place of a scan, the carrier's word for a parcel that will not arrive as it is. */
  trouble?: string;
  journey?: Journey;
  /** The carrier gave the scan no time, so `scannedAt` is that of the report, and differs in each. */
  isUndated?: boolean;
}

export async function recordScan(
  { shipments, now }: Deps,
  tenantId: string,
  report: ScanReport,
): Promise<Result<Decision>> {
  const { webhookId, parcel, scan, trouble, journey } = report;
  if (!trouble && (!scan || scan.status === 'Created')) return ok({ outcome: 'ignored', reason: 'other-status' });

  const candidates = await shipments.findForScan(tenantId, parcel, webhookId);
  const found = candidates.find((stored) => isRepeat(stored, report)) ?? choose(candidates);
  if (!found) return ok({ outcome: scan ? 'unknown-shipment' : 'ignored', reason: 'no-shipment' });
  const { number, orderId } = found.shipment;
  annotate({ 'shipment.number': number }, { 'order.id': orderId });
  if (found.createdIn) trace.getActiveSpan()?.addLink({ context: found.createdIn });
  if (!scan) {
    // The shipment stays open, because lost parcels turn up.
    log.warn('The carrier reports {Trouble} for shipment {ShipmentNumber}', {
      Trouble: trouble,
      ShipmentNumber: number,
    });
    return ok({ outcome: 'ignored', reason: 'trouble' });
  }
  if (isRepeat(found, report)) return ok({ outcome: 'duplicate' });

  // A duplicate webhook may be racing this one, so check again on the version that the write is conditional on.
  const ours = scanFor(found.shipment, scan, journey);
  let decision: Decision = { outcome: 'applied' };
  const result = await shipments.change(tenantId, number, (stored) => {
    const reason = whyStale(stored.shipment, ours);
    decision = isRepeat(stored, report) ? { outcome: 'duplicate' } : { outcome: reason ? 'stale' : 'applied', reason };
    if (decision.outcome !== 'applied') return ok(undefined);
    const shipment = withEntry(stored.shipment, ours, now());
    return ok({ shipment, event: eventOf(shipment, { notify: isNews(stored.shipment, ours) }), webhookId });
  });
  if (result.ok) return ok(decision);
  if (result.kind === 'conflict') return ok({ outcome: 'duplicate' });
  return result.kind === 'not-found' ? ok({ outcome: 'unknown-shipment', reason: 'no-shipment' }) : result;
}

function isRepeat({ shipment, webhookIds }: Stored, { webhookId, scan, journey, isUndated }: ScanReport): boolean {
  if (webhookIds.includes(webhookId)) return true;
  if (!scan) return false;
  const ours = scanFor(shipment, scan, journey);
  return hasScan(shipment, ours) || (isUndated === true && endsWithScan(shipment, ours, journey));
}

function choose(candidates: Stored[]): Stored | undefined {
  const shipments = candidates.map(({ shipment }) => shipment);
  const meant = meantByCode(shipments);
  const others = shipments.filter((one) => one !== meant && !isFinal(one.status)).map(({ number }) => number);
  if (others.length > 0) {
    log.warn('Open shipments share a tracking code: chose {ShipmentNumber} over {OtherShipments}', {
      ShipmentNumber: meant?.number,
      OtherShipments: others.join(', '),
    });
  }
  return candidates.find(({ shipment }) => shipment === meant);
}
