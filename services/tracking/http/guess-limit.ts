// A number can be guessed, so each client may ask for only so many unknown ones. Each instance counts for itself.
import { ipKeyGenerator } from 'express-rate-limit';
import { Slots } from '../../../shared/async/slots.ts';
import { fail, type Failure, type Result } from '../../../shared/result.ts';
import { detached } from '../../../shared/telemetry/ambient.ts';
import { logger } from '../../../shared/telemetry/log.ts';

const log = logger('tracking');
const GUESSES = 100;
const WINDOW_MS = 60_000;

interface Window {
  endsAt: number;
  unknown: number;
  /** Each look-up takes one, and that of an unknown number keeps it. So a burst cannot outrun the count. */
  slots: Slots;
}

export class GuessLimit {
  readonly #windows = new Map<string, Window>();

  /** Runs `lookUp`, unless this client is over the limit. A failure counts as an unknown number. */
  async run<T>(address: string, lookUp: () => Promise<Result<T>>): Promise<Result<T>> {
    const window = this.#windowOf(clientOf(address));
    const free = await window.slots.take();
    let isKept = false;
    try {
      if (window.unknown > GUESSES) return refusal(window);
      const result = await lookUp();
      isKept = !result.ok && ++window.unknown <= GUESSES;
      if (result.ok || isKept) return result;
      log.warn('A client asked for more than {Limit} unknown numbers', { Limit: GUESSES });
      return refusal(window);
    } finally {
      if (!isKept) free();
    }
  }

  #windowOf(client: string): Window {
    if (!this.#windows.has(client)) {
      this.#windows.set(client, { endsAt: Date.now() + WINDOW_MS, unknown: 0, slots: new Slots(GUESSES + 1) });
      detached(() => setTimeout(() => this.#windows.delete(client), WINDOW_MS).unref());
    }
    return this.#windows.get(client)!;
  }
}

function refusal({ endsAt }: Window): Failure {
  const retryAfterSeconds = Math.max(1, Math.ceil((endsAt - Date.now()) / 1000));
  return fail('rate-limited', `More than ${GUESSES} unknown numbers in a minute. Wait a little.`, {
    retryAfterSeconds,
  });
}

/** An IPv6 /56 counts as one client. Some proxies add the port: drop it, or each connection would be a new client. */
function clientOf(address: string): string {
  return ipKeyGenerator(address.replace(/^(?:([\d.]+)|\[(.+)\])(?::\d+)?$/, '$1$2'));
}
