import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import type { Shipment } from '../../shared/contracts/shipment.ts';
import { ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import type { Reader } from './auth/guards.ts';
import { NO_SUCH_SHIPMENT } from './shipment.ts';

const log = logger('shipments');

export async function getShipment(
  { shipments }: Deps,
  reader: Reader,
  number: ShipmentNumber,
  { tellOfErasure }: { tellOfErasure: boolean },
): Promise<Result<Shipment>> {
  const shipment = await shipments.get(number);
  if (!shipment || shipment === 'erased' || (typeof reader === 'string' && reader !== shipment.tenantId)) {
    log.info('Shipment {ShipmentNumber} was not found', { ShipmentNumber: number });
    return shipment === 'erased' && tellOfErasure ? { ...NO_SUCH_SHIPMENT, erased: true } : NO_SUCH_SHIPMENT;
  }
  annotate({ 'tenant.id': shipment.tenantId }, { 'order.id': shipment.orderId });
  return ok(typeof reader === 'object' && reader.wholeIn !== shipment.tenantId ? forTracking(shipment) : shipment);
}

/** The fields are empty and not absent, because every release of tracking requires them. */
function forTracking(shipment: Shipment): Shipment {
  const address = { street: '', city: shipment.address.city, zip: '' };
  const items = shipment.items.map(({ quantity }) => ({ product: '', quantity }));
  return { ...shipment, orderId: '', receiverEmail: '', address, items };
}
