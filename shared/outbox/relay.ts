// Sends what an outbox holds, whichever database that is in. An event leaves only when the broker has confirmed each
// earlier one of its key. That one rule keeps the order through outages, crashes and any number of instances.
import { setTimeout as sleep } from 'node:timers/promises';
import { context } from '@opentelemetry/api';
import { atMost } from '../async/deadline.ts';
import { Unavailable } from '../health/dependency.ts';
import type { Broker } from '../messaging/broker.ts';
import { type Publish, publisher } from '../messaging/publisher.ts';
import { isOutage } from '../messaging/refusal.ts';
import type { Topic } from '../messaging/topic.ts';
import { detached } from '../telemetry/ambient.ts';
import { logger } from '../telemetry/log.ts';
import { contextOf } from '../telemetry/trace-headers.ts';
import { type Entry, LEASE_MS, MAX_PAUSE_MS, observe, type Store } from './store.ts';

const log = logger('outbox');
const SWEEP_SIZE = 200;
/** The entries that are confirmed within this time are cleared together, in one write. */
const CLEAR_AFTER_MS = 50;
/** With this many keys in flight, new events wait in the store for the sweep. */
const MAX_IN_FLIGHT = 2000;

export class Relay {
  readonly #store: Store;
  readonly #broker: Broker;
  readonly #publish: Publish;
  readonly #stopObserving: () => void;
  readonly #inFlight = new Map<string, Promise<void>>();
  /** The keys that got further entries while they were in flight. */
  readonly #grown = new Set<string>();
  /** Confirmed entries. They stay here for a while after the clearing, because a reader of the store may have seen them. */
  readonly #sent = new Set<string>();
  readonly #toClear: { key: string; id: string }[] = [];
  #cleared: Promise<void> = Promise.resolve();
  #sweeping?: Promise<unknown>;
  readonly #stopping = new AbortController();

  constructor(store: Store, broker: Broker, topic: Topic) {
    this.#store = store;
    this.#broker = broker;
    this.#publish = publisher(broker, topic);
    this.#stopObserving = observe(store);
    void detached(() => this.#keepSweeping());
  }

  /** Starts to send after a write, and returns at once. `earlier` is what the key held before, if the writer knows. */
  dispatch(key: string, written: Entry[], earlier?: Entry[]): void {
    const [first] = written;
    if (!first || this.#inFlight.size >= MAX_IN_FLIGHT) return;
    // An unsent entry may have been refused since the writer saw it, so the store must then be read again.
    const known = earlier?.every(({ id }) => this.#sent.has(id)) ? [...earlier, ...written] : undefined;
    if (this.#broker.canPublish) void this.#send(key, known);
    // This fails at once, so it overtakes nothing. Its span shows in the request's trace why the event is late.
    else this.#publish(first.event, first.cause).catch(leaveForNextSweep);
  }

  /** Starts to send what is due, and tells whether anything was. One slow key does not hold up the next sweep. */
  async sweep(): Promise<boolean> {
    if (!this.#broker.canPublish || this.#inFlight.size >= MAX_IN_FLIGHT + SWEEP_SIZE) return false;
    const due = await this.#store.leaseDue(SWEEP_SIZE).catch(leaveForNextSweep);
    if (!due?.size) return false;
    log.debug('Sending {Count} events that were left in the outbox', { Count: [...due.values()].flat().length });
    const sends = Promise.all([...due].map(([key, entries]) => this.#send(key, entries)));
    const cleared = sends.then(() => this.#cleared);
    await atMost(this.#store.sweepEveryMs, cleared);
    return true;
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#stopObserving();
    await this.#sweeping;
    await Promise.all(this.#inFlight.values());
    await this.#cleared;
  }

  async #keepSweeping(): Promise<void> {
    await Promise.allSettled([this.#broker.started]);
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      this.#sweeping = this.sweep();
      if (!(await this.#sweeping)) await Promise.allSettled([sleep(this.#store.sweepEveryMs, null, { signal })]);
    }
  }

  #send(key: string, entries?: Entry[]): Promise<void> {
    const drain = (): Promise<void> => this.#drain(key, entries);
    if (this.#inFlight.has(key)) this.#grown.add(key);
    else this.#inFlight.set(key, detached(drain));
    return this.#inFlight.get(key)!;
  }

  async #drain(key: string, entries?: Entry[]): Promise<void> {
    try {
      await this.#sendInOrder(key, entries ?? (await this.#store.read(key)));
      while (this.#grown.delete(key)) await this.#sendInOrder(key, await this.#store.read(key));
    } catch (error) {
      leaveForNextSweep(error);
    }
    this.#grown.delete(key);
    this.#inFlight.delete(key);
  }

  async #sendInOrder(key: string, entries: Entry[]): Promise<void> {
    for (const [at, entry] of entries.entries()) {
      if (!this.#sent.has(entry.id)) {
        if (entry.pausedMs) return this.#store.postpone(key, entry, entry.pausedMs);
        try {
          await this.#publish(entry.event, entry.cause);
        } catch (error) {
          if (isOutage(error)) throw error;
          return this.#backOff(key, entry, entries.length - at - 1, error);
        }
      }
      this.#clear(key, entry.id);
    }
  }

  /** Each repeat also reaches the queues that did take the event, so the pauses double. */
  #backOff(key: string, entry: Entry, waiting: number, error: unknown): Promise<void> {
    const pauseMs = Math.min(MAX_PAUSE_MS, LEASE_MS * 2 ** entry.refusals);
    const facts = { EventId: entry.event.id, Count: waiting, DelayMs: pauseMs, Error: error };
    context.with(contextOf(entry.cause), () =>
      log.error(
        'Could not send the event {EventId}, and {Count} more wait behind it. Next attempt in {DelayMs} ms: {Error}',
        facts,
      ),
    );
    return this.#store.postpone(key, { ...entry, refusals: entry.refusals + 1 }, pauseMs);
  }

  #clear(key: string, id: string): void {
    this.#sent.add(id);
    if (this.#toClear.push({ key, id }) > 1) return;
    this.#cleared = Promise.all([this.#cleared, sleep(CLEAR_AFTER_MS)]).then(async () => {
      const batch = this.#toClear.splice(0);
      await this.#store.clear(batch).catch(leaveForNextSweep);
      setTimeout(() => batch.forEach((one) => this.#sent.delete(one.id)), LEASE_MS).unref();
    });
  }
}

/** The entries are still stored, so nothing is lost. An outage was logged when it began. */
function leaveForNextSweep(error: unknown): undefined {
  if (!(error instanceof Unavailable)) log.error('The outbox relay failed: {Error}', { Error: error });
}
