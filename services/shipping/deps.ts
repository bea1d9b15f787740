import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import type { ShipmentSearch } from './store/shipment-search.ts';
import type { ShipmentStore } from './store/shipment-store.ts';

/** What `main` gives the use cases. */
export interface Deps {
  shipments: ShipmentStore;
  search: ShipmentSearch;
  now(): Date;
  drawNumber(): ShipmentNumber;
}
