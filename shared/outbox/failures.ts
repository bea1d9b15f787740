// What the relay does when it cannot send. The entries are still stored, so nothing is lost.
import { context } from '@opentelemetry/api';
import { Unavailable } from '../health/dependency.ts';
import { logger } from '../telemetry/log.ts';
import { contextOf } from '../telemetry/trace-headers.ts';
import { type Entry, LEASE_MS, MAX_PAUSE_MS, type Store } from './store.ts';

const log = logger('outbox');

/** Each repeat also reaches the queues that did take the event, so the pauses double. */
export function backOff(store: Store, key: string, entry: Entry, waiting: number, error: unknown): Promise<void> {
  const pauseMs = Math.min(MAX_PAUSE_MS, LEASE_MS * 2 ** entry.refusals);
  const facts = { EventId: entry.event.id, Count: waiting, DelayMs: pauseMs, Error: error };
  context.with(contextOf(entry.cause), () =>
    log.error(
      'Could not send the event {EventId}, and {Count} more wait behind it. Next attempt in {DelayMs} ms: {Error}',
      facts,
    ),
  );
  return store.postpone(key, { ...entry, refusals: entry.refusals + 1 }, pauseMs);
}

/** An outage was logged when it began. */
export function leaveForNextSweep(error: unknown): undefined {
  if (!(error instanceof Unavailable)) log.error('The outbox relay failed: {Error}', { Error: error });
}
