// A shipment's mails go one at a time, and those that wait hold places in the queue. If the server never answers for its
// receiver, each would hang in turn and leave no place for other shipments. So the rest are put off after the first.
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { PerhapsUnavailable } from '../../../shared/health/dependency.ts';
import { MailFailed } from '../../../shared/mail/index.ts';
import type { Change } from './mail-ledger.ts';

/** Longer than the others are first put off for. */
const REMEMBER_MS = 60_000;

export class Hangs {
  readonly #timeoutMs: number;
  readonly #latest = new Map<ShipmentNumber, { version: number; error: MailFailed }>();

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  async unlessBehindOne({ number, version }: Change, send: () => Promise<void>): Promise<void> {
    const hung = this.#latest.get(number);
    if (hung && version > hung.version) throw new PerhapsUnavailable([], hung.error);
    this.#latest.delete(number);
    const start = performance.now();
    await send().catch((error: unknown) => {
      if (error instanceof MailFailed && performance.now() - start >= this.#timeoutMs) {
        this.#latest.set(number, { version, error });
        setTimeout(() => this.#latest.get(number)?.error === error && this.#latest.delete(number), REMEMBER_MS).unref();
      }
      throw error;
    });
  }
}
