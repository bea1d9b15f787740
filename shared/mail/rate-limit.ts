// A rate limit is met by slowing down: a refused mail tries again about once a second. If for a few seconds no mail that
// waited gets through, the limit is taken to be the receiver's. Its mails then stop waiting, so that they hold up nobody.
import { Stream } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SendMailOptions } from 'nodemailer';
import { PerhapsUnavailable } from '../health/dependency.ts';
import { isRecent } from './smtp-health.ts';

const PAUSE_MS = 1000;
const MAX_WAITS = 60;
const REMEMBER_MS = 60_000;

/** A refusal for rate, from a server that is taking other mail. */
export class RateLimited extends PerhapsUnavailable {
  /** The server did not know the receiver yet. */
  isForAll = false;
}

export class RateLimit {
  readonly #throttled = new Set<string>();
  /** When a mail that had waited last got through, by `performance.now()`. */
  #passedAt = -Infinity;

  async waitOut(mail: SendMailOptions, signal: AbortSignal, attempt: (waits: number) => Promise<void>): Promise<void> {
    const receiver = JSON.stringify(mail.to);
    const start = performance.now();
    for (let waits = 0; ; waits++) {
      try {
        await attempt(waits);
        if (waits > 0) this.#passedAt = performance.now();
        this.#throttled.delete(receiver);
        return;
      } catch (error) {
        const hasHope = !this.#throttled.has(receiver) && isRecent(Math.max(start, this.#passedAt));
        const mayWait = error instanceof RateLimited && (hasHope || error.isForAll) && waits < MAX_WAITS;
        if (!mayWait && waits > 0 && error instanceof PerhapsUnavailable) this.#remember(receiver);
        if (!mayWait || hasStream(mail)) throw error;
      }
      await sleep(PAUSE_MS * (0.5 + Math.random()), undefined, { signal });
    }
  }

  #remember(receiver: string): void {
    this.#throttled.add(receiver);
    setTimeout(() => this.#throttled.delete(receiver), REMEMBER_MS).unref();
  }
}

/** A stream can be read only once, so its mail cannot be tried again. The deepest is an attachment's `content`. */
function hasStream(value: unknown, depth: number = 3): boolean {
  if (value instanceof Stream) return true;
  if (depth === 0 || typeof value !== 'object' || ArrayBuffer.isView(value)) return false;
  return Object.values(value ?? {}).some((inner) => hasStream(inner, depth - 1));
}
