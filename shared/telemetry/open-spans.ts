// A span that never ends is never exported, and its children have no parent. So the end of the process ends them all.
import { type Span, SpanStatusCode } from '@opentelemetry/api';
import type { SpanProcessor } from '@opentelemetry/sdk-trace';
import { NOTHING_TO_FLUSH } from './processors.ts';

/** Code that forgets to end its spans must not fill the memory. */
const MAX_OPEN = 10_000;
const open = new Set<unknown>();
let isOver = false;

export const openSpans: SpanProcessor = {
  onStart(span) {
    if (isOver) return cutShort(span);
    if (open.size >= MAX_OPEN) open.delete(open.values().next().value);
    open.add(span);
  },
  onEnd: (span) => void open.delete(span),
  ...NOTHING_TO_FLUSH,
};

/** Work can still begin during the last flush. Its spans end at once, unless the program `mayGoOn`. */
export function endOpenSpans({ mayGoOn = false } = {}): void {
  isOver ||= !mayGoOn;
  for (const span of open) cutShort(span as Span);
}

function cutShort(span: Span): void {
  span.setAttribute('error.type', 'Stopped');
  span.setStatus({ code: SpanStatusCode.ERROR, message: 'The process ended first' }).end();
}
