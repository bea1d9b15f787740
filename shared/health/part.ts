import type { Dependency } from './dependency.ts';

/** Something that a service starts and must stop again: a connection, a consumer, a server. */
export interface Part {
  /** The servers that it needs. They show in /health/ready. */
  dependencies?: Dependency[];
  /** Settles when the first attempt to connect has ended, whether it worked or not. */
  started?: Promise<unknown>;
  /** For a part that fetches its own work, as a consumer does: it holds that work until all parts have started. */
  holdUntil?(allStarted: Promise<unknown>): void;
  /** Takes no more work, and finishes what is in flight. All parts drain at the same time. */
  drain?(): Promise<void>;
  /** After a crash, takes no more work, at once. Without it, `drain` is begun and not waited for. */
  halt?(): void;
  /** After draining, the parts stop in reverse order, so that each outlives those that use it. */
  stop?(): Promise<void>;
}

/** A mistake in the settings or in a declaration. Waiting cannot fix it, so the service exits with this message. */
export class StartError extends Error {
  override name = 'StartError';
}
