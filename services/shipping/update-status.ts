import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import { applyUpdate, eventOf, type StatusUpdate } from './shipment.ts';
import type { Change } from './store/shipment-store.ts';

const log = logger('shipments');

export async function updateStatus(
  { shipments, now }: Deps,
  tenantId: string,
  number: ShipmentNumber,
  update: StatusUpdate,
): Promise<Result<Change | undefined>> {
  const result = await shipments.change(tenantId, number, ({ shipment: before }) => {
    annotate({}, { 'order.id': before.orderId });
    const updated = applyUpdate(before, update, now());
    if (!updated.ok) return updated;
    const shipment = updated.value;
    if (shipment === before) return ok(undefined);
    return ok({ shipment, event: shipment.version > before.version ? eventOf(shipment) : undefined });
  });

  const facts = { ShipmentNumber: number, NewState: update.status };
  if (!result.ok) {
    log.warn('Refused to update shipment {ShipmentNumber} to {NewState}: {Reason}', { ...facts, Reason: result.kind });
  } else if (!result.value?.event) {
    log.info('Shipment {ShipmentNumber} already has this update to {NewState}', facts);
  } else {
    log.info('Updated shipment {ShipmentNumber} to {NewState}', facts);
  }
  return result;
}
