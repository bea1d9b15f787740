import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { Unavailable } from '../../shared/health/dependency.ts';
import { fail, ok, type Result } from '../../shared/result.ts';
import { annotate } from '../../shared/telemetry/ambient.ts';
import { logger } from '../../shared/telemetry/log.ts';
import { copyFromShipping } from './copy-from-shipping.ts';
import type { Deps } from './deps.ts';
import { render, type Rendered } from './store/tracking-cache.ts';
import type { Stored } from './store/tracking-store.ts';
import { hasGap } from './tracking.ts';

const log = logger('tracking');

/** Asks Redis, then MongoDB, then shipping. Gives the tracking as JSON text. */
export async function lookUp(deps: Deps, number: ShipmentNumber, client: () => string): Promise<Result<string>> {
  const cached = await deps.cache.get(number);
  if (cached) return found(cached);

  return deps.guesses.run(client(), async () => {
    const loaded = await deps.misses.run(number, () => load(deps, number));
    if (loaded) return found(loaded);
    log.warn('Shipment {ShipmentNumber} is known to neither tracking nor shipping', { ShipmentNumber: number });
    return fail('not-found', 'There is no shipment with this number.');
  });
}

async function load(deps: Deps, number: ShipmentNumber): Promise<Rendered | undefined> {
  let stored = await deps.trackings.get(number);
  if (!stored.erased && (!stored.tracking || hasGap(stored.tracking))) stored = await backFill(deps, stored);
  if (stored.tracking || stored.erased) await deps.cache.set(stored);
  return stored.tracking && render(stored.tracking);
}

async function backFill(deps: Deps, stored: Stored): Promise<Stored> {
  const copied = await copyFromShipping(deps, stored).catch((error: unknown) => {
    // A history with a gap is better than none.
    if (stored.tracking && error instanceof Unavailable) return 'unknown';
    throw error;
  });
  if (copied === 'unknown') return stored;
  if (copied !== 'erased')
    log.info('Back-filled shipment {ShipmentNumber} from shipping', { ShipmentNumber: stored.number });
  return deps.trackings.get(stored.number);
}

function found({ tenantId, json }: Rendered): Result<string> {
  annotate({ 'tenant.id': tenantId });
  return ok(json);
}
