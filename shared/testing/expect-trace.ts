import { AssertionError } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import { findTraceId, type LogRecord, type Span } from './model.ts';
import { rootsOf, shapeOf, sorted } from './shape.ts';
import type { Store } from './store.ts';
import { poll } from './until.ts';

/** A trace id, a fetch `Response` with a `traceresponse` header, or anything with a `traceId`. */
export type TraceSource = string | { headers: { get(name: string): string | null } } | { traceId: string | undefined };

export interface ExpectOptions {
  /** How long each assertion waits: 10 s by default. Give the test longer, or its runner will hide the message. */
  timeoutMs?: number;
}

/** Each assertion waits until it holds. On a timeout it rejects with an `AssertionError` that shows what did arrive. */
export interface TraceAssertions {
  /** Exactly these spans, as indented `service  name` lines, with siblings in any order. A failed span ends in ` ✗`. */
  toHaveShape(shape: string): Promise<void>;
  /** Exactly these log records, as `service level text`, in any order. */
  toHaveLogs(...lines: string[]): Promise<void>;
  /** One root, and every other span's parent is there. */
  toBeWhole(): Promise<void>;
  /** Waits for a span whose name has `name` in it. */
  span(name: string, matches?: (span: Span) => unknown): Promise<Span>;
  /** What has arrived so far. */
  spans(): Span[];
  logs(): LogRecord[];
}

export function expectTrace(store: Store, source: TraceSource, options: ExpectOptions = {}): TraceAssertions {
  const { timeoutMs = 10_000 } = options;
  if (!(timeoutMs >= 0)) throw new TypeError('timeoutMs takes a number of milliseconds, such as 5000');
  const id = traceIdOf(source);
  const spans = () => store.trace(id)?.spans ?? [];
  const logs = () => store.trace(id)?.logs ?? [];
  const logLines = () => logs().map(lineOf).sort();

  async function eventually<T>(expectation: string, check: () => T | false | undefined): Promise<T> {
    const result = await poll(check, timeoutMs);
    if (result) return result;
    const arrived = store.trace(id)
      ? `Spans that arrived:\n${indent(shapeOf(spans()))}\nLogs that arrived:\n${indent(logLines().join('\n'))}`
      : `Nothing of it arrived. Other traces in the sink: ${store.traces().length}. Was the service started with sink.env?`;
    const message = `Waited ${timeoutMs / 1000} s for trace ${id} to ${expectation}\n${arrived}`;
    throw new AssertionError({ message, stackStartFn: eventually });
  }

  return {
    spans,
    logs,
    async toHaveShape(shape) {
      const expected = sorted(shape);
      await eventually(`have this shape:\n${indent(expected)}`, () => shapeOf(spans()) === expected);
    },
    async toHaveLogs(...lines) {
      const expected = lines.toSorted();
      await eventually(`have these logs:\n${indent(expected.join('\n'))}`, () =>
        isDeepStrictEqual(logLines(), expected),
      );
    },
    async toBeWhole() {
      await eventually("have one root, and every other span's parent.", () => rootsOf(spans()).length === 1);
    },
    span: (name, matches) =>
      eventually(`have a span "${name}"${matches ? ` that passes ${matches}` : ''}.`, () =>
        spans().find((span) => span.name.includes(name) && (!matches || matches(span))),
      ),
  };
}

function traceIdOf(source: TraceSource): string {
  // A caller in JavaScript may pass anything.
  const { traceId, headers } = Object(source);
  const id = findTraceId(String(typeof source === 'string' ? source : (traceId ?? headers?.get?.('traceresponse'))));
  if (id) return id;
  throw new TypeError(
    'expectTrace found no trace id. Give it 32 hex digits, an awaited response with a traceresponse header, or { traceId }.',
  );
}

const lineOf = ({ service, level, body }: LogRecord) => `${service} ${level} ${body}`;
const indent = (text: string) => (text.trimEnd() || '(none)').replace(/^/gm, '  ');
