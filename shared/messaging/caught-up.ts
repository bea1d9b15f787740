// What the deprecated `Consumer.caughtUp` does.
import { setTimeout as sleep } from 'node:timers/promises';
import { Unavailable } from '../health/dependency.ts';
import type { Broker } from './broker.ts';
import type { Connection } from './connection.ts';

const CATCH_UP_MS = 5000;

export async function caughtUp(
  broker: Broker,
  connection: Connection,
  queue: string,
  inFlight: Set<unknown>,
  stopping: AbortSignal,
): Promise<void> {
  await connection.started;
  for (const giveUpAt = performance.now() + CATCH_UP_MS; ; await sleep(20)) {
    const state = await connection.session?.channel.checkQueue(queue).catch(() => undefined);
    const isLate = performance.now() > giveUpAt;
    // After an outage each consumer reconnects in its own time, so the caller may be back before this one is.
    if (!state && (isLate || stopping.aborted)) throw new Unavailable(broker.dependencies);
    if (isLate || (state?.messageCount === 0 && inFlight.size === 0)) return;
  }
}
