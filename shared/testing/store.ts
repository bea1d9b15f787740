import type { Attributes, LogRecord, MetricPoint, Span, Trace } from './model.ts';

const MAX_SERIES = 10_000;
const RECORD_BYTES = 400;

interface Entry {
  spans: Span[];
  logs: LogRecord[];
  bytes: number;
}

/** Keeps what arrives as it arrives, duplicates too, and forgets the oldest traces once it holds about `maxBytes`. */
export class Store {
  // A log outside any trace is an entry of its own, under a number, so that it ages out in its turn.
  readonly #entries = new Map<string | number, Entry>();
  readonly #series = new Map<string, MetricPoint>();
  readonly #weighed = new WeakSet<Attributes>();
  readonly #maxBytes: number;
  #bytes = 0;
  #untraced = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  addSpans(spans: Span[]): void {
    for (const span of spans) {
      const ownBytes = span.name.length + (span.error?.length ?? 0) + weigh([span.events, span.links]);
      this.#entryFor(span, ownBytes).spans.push(span);
    }
    this.#evict();
  }

  addLogs(logs: LogRecord[]): void {
    for (const log of logs) this.#entryFor(log, log.body.length).logs.push(log);
    this.#evict();
  }

  addMetrics(points: MetricPoint[]): void {
    for (const point of points) {
      const key = JSON.stringify([point.service, point.name, Object.entries(point.attributes).toSorted()]);
      this.#series.delete(key);
      this.#series.set(key, point);
    }
    for (const key of this.#series.keys()) {
      if (this.#series.size <= MAX_SERIES) break;
      this.#series.delete(key);
    }
  }

  trace(id: string): Trace | undefined {
    const entry = this.#entries.get(id);
    return entry && { id, spans: [...entry.spans], logs: [...entry.logs] };
  }

  /** In the order in which they first arrived. */
  traces(): Trace[] {
    return [...this.#entries.keys()].flatMap((key) => (typeof key === 'string' && this.trace(key)) || []);
  }

  /** Oldest first, with those that belong to no trace. */
  logs(): LogRecord[] {
    return [...this.#entries.values()].flatMap((entry) => entry.logs).sort((a, b) => a.timeMs - b.timeMs);
  }

  /** The latest point of each series. The instances of a service share their series. */
  metrics(): MetricPoint[] {
    return [...this.#series.values()];
  }

  #entryFor({ traceId, attributes, resource }: Span | LogRecord, ownBytes: number): Entry {
    const key = traceId ?? this.#untraced++;
    const entry = this.#entries.get(key) ?? { spans: [], logs: [], bytes: 0 };
    this.#entries.set(key, entry);

    // The records of one batch share their resource.
    const bytes = RECORD_BYTES + ownBytes + weigh(attributes) + (this.#weighed.has(resource) ? 0 : weigh(resource));
    this.#weighed.add(resource);
    entry.bytes += bytes;
    this.#bytes += bytes;
    return entry;
  }

  #evict(): void {
    for (const [key, entry] of this.#entries) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#entries.delete(key);
      this.#bytes -= entry.bytes;
    }
  }
}

function weigh(value: unknown): number {
  if (typeof value === 'string') return 24 + value.length;
  if (typeof value !== 'object' || value === null) return 8;
  return Object.entries(value).reduce<number>((bytes, [key, item]) => bytes + key.length + weigh(item), 32);
}
