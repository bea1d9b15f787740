import { trace } from '@opentelemetry/api';
import { ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import { hasTurnedBack, isSameCode, journeyOf } from './journey.ts';
import { afterTurn, hasScan, isNews, isScan, isUndatedRepeat, type ScanReport, whyStale } from './scan.ts';
import { eventOf, isFinal, NO_SUCH_SHIPMENT, withEntry } from './shipment.ts';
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
  { shipments, search, now }: Deps,
  tenantId: string,
  report: ScanReport,
): Promise<Result<Outcome>> {
  const { webhookId, parcel, trouble } = report;
  const scan = report.scan && report.journey?.hasTurnedBack ? afterTurn(report.scan) : report.scan;
  if (!trouble && (!scan || scan.status === 'Created')) return because('other-status', ok('ignored'));
  function isRepeat({ shipment, periods, scansByNumber, webhookIds }: Stored): boolean {
    // A scan that names the shipment by its number may be of any journey.
    const earlier = parcel.number ? shipment.history : journeyOf(shipment, periods, scansByNumber);
    const isKnown = scan && (hasScan(earlier, scan) || isUndatedRepeat(earlier.at(-1), scan, report));
    return isKnown || webhookIds.includes(webhookId);
  }

  const candidates = await search.findForScan(tenantId, parcel, webhookId);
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

  // Decide on the version that the write is conditional on: a duplicate, or a new code, may be racing this scan.
  let staleReason: string | undefined;
  const result = await shipments.change(tenantId, number, (stored) => {
    const before = stored.shipment;
    if (isRepeat(stored)) return ok(undefined);
    if (!parcel.number && !isSameCode(before.trackingCode, found.shipment.trackingCode)) return NO_SUCH_SHIPMENT;
    const journey = journeyOf(before, stored.periods, stored.scansByNumber);
    // An update by hand does not make the carrier's old news new.
    if (isUndatedRepeat(journey.findLast(isScan), scan, report)) return ok(undefined);
    const ours = hasTurnedBack(journey) ? afterTurn(scan) : scan;
    staleReason = whyStale(before, ours, journey);
    if (staleReason) return ok(undefined);
    const shipment = withEntry(before, ours, now());
    const webhook = { id: webhookId, isByNumber: Boolean(parcel.number) };
    return ok({ shipment, event: eventOf(shipment, { notify: isNews(before, ours) }), webhook });
  });
  if (staleReason) return because(staleReason, ok('stale'));
  if (result.ok) return ok(result.value ? 'applied' : 'duplicate');
  if (result.kind === 'conflict') return ok('duplicate');
  return result.kind === 'not-found' ? because('no-shipment', ok('unknown-shipment')) : result;
}

/** Carriers reuse tracking codes. Of the shipments with one code, prefer the newest that is not final. */
function choose(newestFirst: Stored[]): Stored | undefined {
  const open = newestFirst.filter(({ shipment }) => !isFinal(shipment.status));
  const [chosen, ...others] = open.map(({ shipment }) => shipment.number);
  if (others.length > 0) {
    const facts = { ShipmentNumber: chosen, OtherShipments: others.join(', ') };
    log.warn('Open shipments share a tracking code: chose {ShipmentNumber} over {OtherShipments}', facts);
  }
  return open[0] ?? newestFirst[0];
}
