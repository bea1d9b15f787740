import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';

/** A document of tracking's, from an hour ago. By default it has the most entries, each with a long note. */
export function longTracking(length = 1000) {
  const [occurredAt, note] = [new Date(Date.now() - 3_600_000).toISOString(), "'".repeat(1000)];
  const entries = Array.from({ length }, (_, at) => [
    at + 1,
    { version: at + 1, status: 'InTransit', occurredAt, location: `Depot ${at + 1}`, note },
  ]);
  return {
    _id: randomShipmentNumber(18),
    formatVersion: 1,
    tenantId: 'default',
    shipmentDetails: { carrier: 'DHL', city: 'Bristol', itemCount: 1 },
    history: Object.fromEntries(entries),
  };
}
