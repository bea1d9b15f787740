// Tracking's side of `waybill resync`: makes one page of shipments equal to shipping's.
import { type ResyncReport, resyncs } from '../../shared/contracts/resync.ts';
import type { ShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import type { Publish } from '../../shared/messaging/publisher.ts';
import type { EventOf } from '../../shared/messaging/topic.ts';
import { logger } from '../../shared/telemetry/log.ts';
import { copyFromShipping } from './copy-from-shipping.ts';
import type { Deps } from './deps.ts';
import { eraseTracking } from './erase-tracking.ts';
import type { Stored } from './store/tracking-store.ts';
import { lengthOf } from './tracking.ts';

const log = logger('resync');
/** Each check holds a few copies of a whole history. So a group has about this many entries, which bounds the memory. */
const ENTRIES_AT_ONCE = 4000;
const GROUP = { least: 2, most: 32 };
/** It doubles for as long as the histories turn out to be short. */
let groupSize = GROUP.least;

type Requested = EventOf<typeof resyncs, 'resync.requested'>;

export async function resync(deps: Deps, event: Requested, report: Publish): Promise<void> {
  const { run, numbers, erased, since } = event.data;
  const askedAt = event.time ?? new Date().toISOString();
  const findings: Omit<ResyncReport, 'run' | 'requestId'> = { corrected: 0, removed: 0, toEraseAgain: [] };
  let longest = 1;

  async function read(number: ShipmentNumber): Promise<Stored> {
    const stored = await deps.trackings.get(number);
    if (stored.tracking) longest = Math.max(longest, lengthOf(stored.tracking));
    return stored;
  }

  async function erase(number: ShipmentNumber): Promise<void> {
    const stored = await read(number);
    if (stored.tracking) findings.removed++;
    await (stored.erased ? deps.cache.set(stored) : eraseTracking(deps, number));
  }

  async function check(number: ShipmentNumber): Promise<void> {
    const options = { mayRemove: !since, doubtOlderEvents: true };
    const copied = await copyFromShipping(deps, await read(number), options);
    // After a restore of tracking, the cache can be ahead of the database, and would refuse the write.
    const wasCached = await deps.cache.drop(number);
    const isChanged = copied !== 'same' && copied !== 'unknown';
    // A cache entry also stops a slow look-up from caching an older state, so always replace one that was dropped.
    if (wasCached || isChanged) await deps.cache.set(await read(number));
    if (!isChanged) return;

    if (copied !== 'erased') findings[copied === 'removed' ? 'removed' : 'corrected']++;
    else if (typeof (await deps.shipping.get(number)) === 'object') {
      findings.toEraseAgain.push(number);
      log.warn('Shipment {ShipmentNumber} was erased, but shipping has it again', { ShipmentNumber: number });
    }
    log.debug('Resynced shipment {ShipmentNumber}: {Result}', { ShipmentNumber: number, Result: copied });
  }

  async function inGroups(all: ShipmentNumber[], work: typeof check): Promise<void> {
    for (const left = [...all]; left.length > 0;) {
      const size = groupSize;
      // If this group fails, long histories may be the cause.
      groupSize = GROUP.least;
      await Promise.all(left.splice(0, size).map(work));
      groupSize = Math.max(GROUP.least, Math.min(GROUP.most, 2 * size, Math.floor(ENTRIES_AT_ONCE / longest)));
    }
  }

  await inGroups(erased, erase);
  await inGroups(numbers, check);

  // Shipping cannot list a shipment that it has lost, so tracking also checks its own numbers in this range.
  // Not those that began after the request: under load they come faster than they can be checked.
  const listed = new Set([...numbers, ...erased]);
  for await (const own of deps.trackings.numbersIn(event.data, askedAt)) {
    const unlisted = own.filter((number) => !listed.has(number));
    await inGroups(unlisted, check);
  }

  const facts = { Count: listed.size, Corrected: findings.corrected, Removed: findings.removed };
  log.info('Resynced {Count} shipments: {Corrected} corrected, {Removed} removed', facts);
  await report(resyncs.event('resync.done', { run, requestId: event.id, isRepeat: event.isRepeat, ...findings }));
}
