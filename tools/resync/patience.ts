import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE_MS = 60_000;
const PAUSE_MS = 50;

/** A resync waits out any outage, and gives up only after a minute with no progress. */
export class Patience {
  #progressAt = performance.now();

  renew(): void {
    this.#progressAt = performance.now();
  }

  /** Polls until `check` gives something, which counts as progress. `trouble` says what it means if it never does. */
  async until<T>(trouble: string, check: () => T | Promise<T>, pauseMs: number = PAUSE_MS): Promise<NonNullable<T>> {
    for (; ; await sleep(pauseMs)) {
      const result = await check();
      if (result) {
        this.renew();
        return result;
      }
      if (performance.now() > this.#progressAt + PATIENCE_MS)
        throw new Error(`Gave up after a minute with no progress. ${trouble} A resync can safely be run again.`);
    }
  }
}
