import { setTimeout as sleep } from 'node:timers/promises';

const MAX_BACKOFF_MS = 10_000;

/** Waits for a back-off and for `until`. If `over` is aborted it ends early, and gives false. */
export async function pause(over: AbortSignal, earlierPauses: number, until?: () => unknown): Promise<boolean> {
  if (over.aborted) return false;
  const { promise, resolve } = Promise.withResolvers<unknown>();
  over.addEventListener('abort', resolve);
  // A server may pass its probe and still fail the work, so each further pause is longer.
  const backoff = sleep(Math.min(MAX_BACKOFF_MS, 50 * 2 ** earlierPauses), undefined, { ref: false });
  await Promise.race([promise, Promise.allSettled([backoff, until?.()])]);
  over.removeEventListener('abort', resolve);
  return !over.aborted;
}
