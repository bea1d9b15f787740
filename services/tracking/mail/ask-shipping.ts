// What tracking asks shipping before it sends a mail that is late or out of order.
import { within } from '../../../shared/async/deadline.ts';
import type { ShippingClient } from '../shipping-client/shipping-client.ts';
import type { Change } from './mail-ledger.ts';

const LATE_MS = 30_000;
const PROMPT_MS = 1000;

/** A mail that has waited may be ahead of its shipment's erasure. With no prompt answer, the ledger decides. */
export async function wasErased(shipping: ShippingClient, change: Change, connectedAt: number): Promise<boolean> {
  if (Date.parse(change.occurredAt) >= Math.max(connectedAt, Date.now() - LATE_MS)) return false;
  const [answer] = await Promise.allSettled([within(PROMPT_MS, 'Shipping', shipping.get(change.number))]);
  return answer.status === 'fulfilled' && answer.value === 'erased';
}

/** Undefined if shipping does not know the shipment. */
export async function shippingHas(shipping: ShippingClient, change: Change): Promise<boolean | undefined> {
  const shipment = await shipping.get(change.number);
  if (shipment === 'erased') return false;
  return shipment?.history.some(
    ({ version, occurredAt }) => version === change.version && occurredAt === change.occurredAt,
  );
}
