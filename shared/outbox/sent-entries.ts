// The entries that the broker has confirmed, on their way out of the store.
import { setTimeout as sleep } from 'node:timers/promises';
import { leaveForNextSweep } from './failures.ts';
import { LEASE_MS, type Store } from './store.ts';

/** The entries that are confirmed within this time are cleared together, in one write. */
const CLEAR_AFTER_MS = 50;

export class SentEntries {
  /** Resolves when all so far have been cleared, or left for the next sweep. */
  cleared: Promise<void> = Promise.resolve();
  readonly #store: Store;
  readonly #recent = new Set<string>();
  readonly #toClear: { key: string; id: string }[] = [];

  constructor(store: Store) {
    this.#store = store;
  }

  /** It stays true for a while after the clearing, because a reader of the store may still have seen the entry. */
  has(id: string): boolean {
    return this.#recent.has(id);
  }

  clear(key: string, id: string): void {
    this.#recent.add(id);
    if (this.#toClear.push({ key, id }) > 1) return;
    this.cleared = Promise.all([this.cleared, sleep(CLEAR_AFTER_MS)]).then(async () => {
      const batch = this.#toClear.splice(0);
      await this.#store.clear(batch).catch(leaveForNextSweep);
      setTimeout(() => batch.forEach((one) => this.#recent.delete(one.id)), LEASE_MS).unref();
    });
  }
}
