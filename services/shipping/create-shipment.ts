import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { detailsOf } from '../../shared/contracts/shipment.ts';
import { fail, ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import { eventOf, newShipment, type Order } from './shipment.ts';

const log = logger('shipments');
/** How many random numbers to try. With half of all numbers taken, one create in a million finds no free one. */
const DRAWS = 20;

export async function createShipment(
  { shipments, search, now, drawNumber }: Deps,
  tenantId: string,
  order: Order,
): Promise<Result<ShipmentNumber>> {
  const { orderId } = order;
  annotate({}, { 'order.id': orderId });

  for (let draw = 0; draw < DRAWS; draw++) {
    const shipment = newShipment(drawNumber(), tenantId, order, now());
    if (await shipments.insert(shipment, eventOf(shipment))) {
      annotate({ 'shipment.number': shipment.number });
      log.info('Created shipment {ShipmentNumber} for order {OrderId}: {@Shipment}', {
        ShipmentNumber: shipment.number,
        OrderId: orderId,
        Shipment: detailsOf(shipment),
      });
      return ok(shipment.number);
    }

    // The insert hit a unique index. If the order has no shipment yet, the number was taken, so draw another.
    const [existing] = await search.list(tenantId, { orderId, limit: 1 });
    if (existing) {
      annotate({ 'shipment.number': existing.number });
      log.warn('Order {OrderId} already has a shipment', { OrderId: orderId });
      // Return the number, so that a client whose first attempt timed out can carry on.
      return fail('conflict', 'This order already has a shipment.', { shipmentNumber: existing.number });
    }
  }
  log.error('Found no free shipment number in {Draws} draws: raise SHIPMENT_NUMBER_DIGITS', { Draws: DRAWS });
  return fail('internal', 'No free shipment number was found. Raise SHIPMENT_NUMBER_DIGITS on shipping to 13 or 18.');
}
