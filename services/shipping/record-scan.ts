import { trace } from '@opentelemetry/api';
import { ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import { hasScan, isNews, meantByCode, scanFor, type ScanReport, whyStale } from './scan.ts';
import { eventOf, isFinal, withEntry } from './shipment.ts';
import type { Stored } from './store/shipment-document.ts';

const log = logger('webhooks');

export const OUTCOMES = ['applied', 'duplicate', 'stale', 'unknown-shipment', 'ignored'] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Puts the reason for an answer on the span and in the log line. The reply never has it: a stranger may be asking. */
export function because<Answer>(reason: string, answer: Answer): Answer {
  annotate({ 'waybill.webhook.reason': reason });
  return answer;
}

export async function recordScan(
  { shipments, now }: Deps,
  tenantId: string,
  report: ScanReport,
): Promise<Result<Outcome>> {
  const { webhookId, parcel, scan, trouble } = report;
  if (!trouble && (!scan || scan.status === 'Created')) return because('other-status', ok('ignored'));
  const isRepeat = ({ shipment, webhookIds }: Stored): boolean =>
    webhookIds.includes(webhookId) ||
    (scan !== undefined && hasScan(shipment, scanFor(shipment, scan, report), report));

  const candidates = await shipments.findForScan(tenantId, parcel, webhookId);
  const found = candidates.find(isRepeat) ?? choose(candidates);
  if (!found) return because('no-shipment', ok(scan ? 'unknown-shipment' : 'ignored'));
  const { number, orderId } = found.shipment;
  annotate({ 'shipment.number': number }, { 'order.id': orderId });
  if (found.createdIn) trace.getActiveSpan()?.addLink({ context: found.createdIn });
  if (!scan) {
    // The shipment stays open, because lost parcels turn up.
    const facts = { Trouble: trouble, ShipmentNumber: number };
    log.warn('The carrier reports {Trouble} for shipment {ShipmentNumber}', facts);
    return because('trouble', ok('ignored'));
  }
  if (isRepeat(found)) return ok('duplicate');

  // A duplicate webhook may be racing this one, so check again on the version that the write is conditional on.
  const ours = scanFor(found.shipment, scan, report);
  let staleReason: string | undefined;
  const result = await shipments.change(tenantId, number, (stored) => {
    if (isRepeat(stored)) return ok(undefined);
    staleReason = whyStale(stored.shipment, ours);
    if (staleReason) return ok(undefined);
    const shipment = withEntry(stored.shipment, ours, now());
    return ok({ shipment, event: eventOf(shipment, { notify: isNews(stored.shipment, ours) }), webhookId });
  });
  if (staleReason) return because(staleReason, ok('stale'));
  if (result.ok) return ok(result.value ? 'applied' : 'duplicate');
  if (result.kind === 'conflict') return ok('duplicate');
  return result.kind === 'not-found' ? because('no-shipment', ok('unknown-shipment')) : result;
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
