// Takes the place of the SDK's batch processors, which drop a batch whose export fails, and do not count bytes.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { diag } from '@opentelemetry/api';
import { untraced } from './ambient.ts';
import { countDropped, type Signal } from './dropped.ts';
import { describeError } from './errors.ts';
import { grpcCalls, type Outcome, type Send } from './otlp-sender.ts';

const MAX_STRIKES = 3;
/** Half of what a gRPC server takes by default. */
const MAX_BATCH_BYTES = 2_000_000;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 5000;
const MAX_RETRY_AFTER_MS = 120_000;
const MAX_PROBE_TIMEOUTS = 8;
/** A failure that is over sooner than this is not reported. */
const BLIP_MS = 3000;

interface Options<Item> {
  signal: Signal;
  send: Send<Item>;
  delayMs: number;
  batchSize: number;
  /** The most that may wait behind the oldest batch, and the variable that sets it. */
  limit: { items: number; bytes: number; variable: string };
  onResult(error?: Error): void;
}

interface Batch<Item> {
  items: Item[];
  bytes: number;
  attempts: number;
  /** The attempts that count against it. Those in an outage do not. */
  strikes: number;
  isDue?: boolean;
  /** It has failed, and then another batch passed or the queue overflowed. */
  isSuspect?: boolean;
}

/** Sends one batch at a time. In an outage all batches wait, but one that fails by itself holds up no other. */
export class ExportQueue<Item> {
  readonly #options: Options<Item>;
  readonly #batches: Batch<Item>[] = [];
  #timer?: NodeJS.Timeout;
  #sending?: Promise<void>;
  #tryingSince?: number;
  #pauseMs = FIRST_PAUSE_MS;
  #wake?: AbortController;

  constructor(options: Options<Item>) {
    this.#options = options;
  }

  add(item: Item, bytes: number): void {
    const { signal, limit, delayMs } = this.#options;
    const [oldest] = this.#batches;
    const waiting = this.#batches.slice(oldest?.attempts ? 1 : 0);
    const total = (sizeOf: (one: Batch<Item>) => number): number => waiting.reduce((sum, one) => sum + sizeOf(one), 0);
    if (total((one) => one.items.length) >= limit.items || total((one) => one.bytes) + bytes > limit.bytes) {
      // Batches that all fail look like an outage. Only a new one can tell, so the oldest must make room in the end.
      if (oldest && oldest.attempts > MAX_STRIKES) oldest.isSuspect = true;
      return countDropped(signal, 1, 'their queue is full', `${limit.variable} sets its size`);
    }

    let batch = this.#batches.at(-1);
    if (!batch || batch.attempts > 0 || this.#isFull(batch)) {
      batch = { items: [], bytes: 0, attempts: 0, strikes: 0 };
      this.#batches.push(batch);
    }
    batch.items.push(item);
    batch.bytes += bytes;
    if (this.#isFull(batch)) void this.#start();
    else this.#timer ??= setTimeout(() => this.#start(), delayMs).unref();
  }

  /** Tries again now, and resolves when all that is in the queue has left it. */
  drain(): Promise<void> {
    this.#wake?.abort();
    return this.#start();
  }

  #isFull({ items, bytes }: Batch<Item>): boolean {
    return items.length >= this.#options.batchSize || bytes >= MAX_BATCH_BYTES;
  }

  #start(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const batch of this.#batches) batch.isDue = true;
    if (this.#batches.length > 0) this.#sending ??= untraced(() => this.#sendDue());
    return this.#sending ?? Promise.resolve();
  }

  async #sendDue(): Promise<void> {
    for (let batch = this.#batches[0]; batch; batch = this.#batches.find(({ isDue }) => isDue)) {
      const outcome = await this.#attempt(batch);
      if (outcome.kind !== 'failed' || batch.strikes >= MAX_STRIKES) continue;
      // Is it the batch or the endpoint? Another batch tells. An empty one would not: a full Collector takes that.
      const other = this.#batches.toSorted((a, b) => b.attempts - a.attempts).findLast((one) => one !== batch);
      if (!batch.isSuspect && other && (await this.#attempt(other)).kind === 'taken') {
        batch.isSuspect = true;
        this.#strike(batch, outcome);
      }
      await this.#pause(outcome);
    }
    this.#sending = undefined;
  }

  async #attempt(batch: Batch<Item>): Promise<Outcome> {
    const { signal, send, onResult } = this.#options;
    batch.attempts += 1;
    this.#tryingSince ??= performance.now();
    const outcome = await send(batch.items, 1);
    const { kind, error, partialSuccess: partial } = outcome;
    if (kind !== 'taken') diag.info(`An export of ${signal} ended as ${kind}`, error);

    if (kind === 'failed') {
      if (batch.isSuspect) this.#strike(batch, outcome);
    } else if (kind === 'busy' || kind === 'silent') {
      this.#remove(batch);
      this.#batches.push(batch);
      if (kind === 'silent' || batch.isSuspect) this.#strike(batch, outcome);
      await this.#untilReady(outcome);
    } else if (kind === 'too-large' && batch.items.length > 1) {
      const middle = Math.ceil(batch.items.length / 2);
      const half = (items: Item[]): Batch<Item> => ({ ...batch, items, bytes: batch.bytes / 2 });
      this.#remove(batch, [half(batch.items.slice(0, middle)), half(batch.items.slice(middle))]);
    } else {
      this.#remove(batch);
      this.#tryingSince = undefined;
      this.#pauseMs = FIRST_PAUSE_MS;
      const rejected = Number(partial?.rejectedSpans ?? partial?.rejectedLogRecords);
      if (rejected > 0) countDropped(signal, rejected, 'the endpoint rejected some', partial?.errorMessage);
      if (error) countDropped(signal, batch.items.length, 'the endpoint refused them', describeError(error));
      onResult(error);
    }
    return outcome;
  }

  #strike(batch: Batch<Item>, { error }: Outcome): void {
    batch.strikes += 1;
    if (batch.strikes < MAX_STRIKES) return;
    this.#remove(batch);
    countDropped(this.#options.signal, batch.items.length, 'their batch failed three times', error?.message);
  }

  #remove(batch: Batch<Item>, inItsPlace: Batch<Item>[] = []): void {
    this.#batches.splice(this.#batches.indexOf(batch), 1, ...inItsPlace);
  }

  /** A frozen endpoint takes every copy when it wakes, so ask with an empty batch. A slow one gets more time to answer. */
  async #untilReady(outcome: Outcome): Promise<void> {
    await this.#pause(outcome);
    for (let timeouts = 1; outcome.kind === 'silent'; timeouts = Math.min(timeouts * 2, MAX_PROBE_TIMEOUTS)) {
      outcome = await this.#options.send([], timeouts);
      if (outcome.kind === 'silent') await this.#pause(outcome);
      else this.#pauseMs = FIRST_PAUSE_MS;
    }
  }

  async #pause({ error = new Error('The endpoint cannot take it now'), retryInMillis = 0 }: Outcome): Promise<void> {
    if (performance.now() - (this.#tryingSince ?? Infinity) > BLIP_MS) this.#options.onResult(error);
    const { signal } = (this.#wake = new AbortController());
    // If the queues took turns at gRPC calls, a finished program would never end.
    await Promise.race([Promise.allSettled(grpcCalls), once(signal, 'abort')]);
    await Promise.allSettled([
      sleep(Math.min(Math.max(retryInMillis, 0), MAX_RETRY_AFTER_MS), undefined, { ref: false }),
      sleep(this.#pauseMs * (0.8 + Math.random() * 0.4), undefined, { ref: false, signal }),
    ]);
    this.#pauseMs = Math.min(this.#pauseMs * 2, MAX_PAUSE_MS);
  }
}
