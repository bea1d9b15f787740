// The SDK's batch processors drop a batch whose export fails. So they export to this queue, which keeps it.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { diag } from '@opentelemetry/api';
import { type ExportResult, ExportResultCode, globalErrorHandler } from '@opentelemetry/core';
import type { Exporter, Outcome, Send } from './otlp-sender.ts';

const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 5000;
const MAX_RETRY_AFTER_MS = 120_000;
/** A failure that is over sooner than this is not reported. */
const BLIP_MS = 3000;

interface Options<Item> {
  send: Send<Item>;
  maxQueueSize: number;
  maxExportBatchSize: number;
  onResult(error?: Error): void;
  onDropped(count: number): void;
}

/** The attempts in flight, of all queues. */
const attempts = new Set<Promise<Outcome>>();

/** Sends one batch at a time, in order, each until it is taken or refused for good. */
export class ExportQueue<Item> implements Exporter<Item> {
  readonly #options: Options<Item>;
  #waiting = 0;
  /** The last batch, for as long as it waits and can take more. */
  #open?: Item[];
  #sent = Promise.resolve();
  #pause?: AbortController;

  constructor(options: Options<Item>) {
    this.#options = options;
  }

  export(items: Item[], done: (result: ExportResult) => void): void {
    const { maxQueueSize, maxExportBatchSize, onDropped } = this.#options;
    const kept = items.slice(0, maxQueueSize - this.#waiting);
    this.#waiting += kept.length;
    onDropped(items.length - kept.length);
    if (this.#open && this.#open.length + kept.length <= maxExportBatchSize) {
      for (const item of kept) this.#open.push(item);
    } else if (kept.length > 0) {
      this.#open = kept;
      this.#sent = this.#sent.then(() => this.#deliver(kept)).catch(globalErrorHandler);
    }
    done({ code: ExportResultCode.SUCCESS });
  }

  /** Tries again now, and resolves when all that is in the queue has left it. */
  drain(): Promise<void> {
    this.#pause?.abort();
    return this.#sent;
  }

  // The processors call these with a timer running that would keep the process alive, so they do not wait.
  async forceFlush(): Promise<void> {}
  async shutdown(): Promise<void> {}

  async #deliver(batch: Item[]): Promise<void> {
    if (this.#open === batch) this.#open = undefined;
    this.#waiting -= batch.length;
    const start = performance.now();
    let outcome = await this.#attempt(batch);
    for (let pauseMs = FIRST_PAUSE_MS; outcome.retryInMs !== undefined; pauseMs = Math.min(pauseMs * 2, MAX_PAUSE_MS)) {
      diag.info('An export failed, and will be tried again', outcome.error);
      if (performance.now() - start > BLIP_MS) this.#options.onResult(outcome.error);
      await this.#wait(outcome.retryInMs, pauseMs);
      // A frozen endpoint takes every copy when it wakes, so ask with an empty batch until it answers.
      if (outcome.isSilent && (await this.#attempt([])).isSilent) continue;
      outcome = await this.#attempt(batch);
    }
    this.#options.onResult(outcome.error);
    if (!outcome.error) return;
    this.#options.onDropped(batch.length);
    globalErrorHandler(outcome.error);
  }

  #attempt(batch: Item[]): Promise<Outcome> {
    const attempt = this.#options.send(batch);
    attempts.add(attempt);
    return attempt.finally(() => attempts.delete(attempt));
  }

  async #wait(askedMs: number, pauseMs: number): Promise<void> {
    const { signal } = (this.#pause = new AbortController());
    // A gRPC call keeps the process alive. If the queues took turns, a finished program would never end.
    await Promise.race([Promise.allSettled(attempts), once(signal, 'abort')]);
    await Promise.allSettled([
      sleep(Math.min(Math.max(askedMs, 0), MAX_RETRY_AFTER_MS), undefined, { ref: false }),
      sleep(pauseMs * (0.8 + Math.random() * 0.4), undefined, { ref: false, signal }),
    ]);
  }
}
