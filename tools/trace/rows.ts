import type { LogRecord, Span, SpanEvent, SpanLink, Trace } from '../../shared/testing/model.ts';

/** Time in which a message lay somewhere and no span ran for it. */
export interface Wait {
  place: 'outbox' | 'queue' | 'retry' | 'later' | 'paused' | 'dead';
  startMs: number;
  endMs: number;
}

export type Row = { depth: number } & (
  | { type: 'span'; span: Span }
  | { type: 'log'; log: LogRecord }
  | { type: 'event'; event: SpanEvent; spanId: string }
  | { type: 'link'; link: SpanLink; spanId: string }
  | { type: 'wait'; wait: Wait }
);

/** A row without a bar, and the time that gives it its place. */
interface Note {
  row: Row;
  at: number;
}

// Span clocks are only good to a millisecond, and every send leaves the outbox a moment after its request.
const SHORTEST_WAIT_MS = { consumer: 2, producer: 50 };

/** A trace as the lines of a waterfall: under each span its links, logs, events, children and the waits between them. */
export function rowsOf({ spans, logs }: Trace): Row[] {
  const ids = new Set(spans.map((span) => span.spanId));
  const known = (id?: string) => (id && ids.has(id) ? id : undefined);
  const ordered = spans.toSorted((a, b) => a.startMs - b.startMs || a.endMs - b.endMs);
  const childrenOf = Map.groupBy(ordered, (span) => known(span.parentId));
  const logsOf = Map.groupBy(logs, (log) => known(log.spanId));
  const noted = new Set<string | undefined>();
  const rows: Row[] = [];

  function addBelow(parent: Span | undefined, depth: number) {
    const children = childrenOf.get(parent?.spanId) ?? [];
    const notes: Note[] = (logsOf.get(parent?.spanId) ?? []).map((log) => ({
      row: { type: 'log', depth, log },
      at: log.timeMs,
    }));
    if (parent && !noted.has(parent.spanId)) notes.push(...notesOf(parent, depth));
    // A span that arrived twice is shown twice, and what is below it once.
    childrenOf.delete(parent?.spanId);
    logsOf.delete(parent?.spanId);
    noted.add(parent?.spanId);

    // The attempts at one delivery stay together, after the deliveries that ended sooner.
    const lastStart = new Map(children.map((span) => [span.name, span.startMs]));
    const items = [
      ...notes,
      ...children.map((span) => ({ span, at: (span.kind === 'consumer' && lastStart.get(span.name)) || span.startMs })),
    ].sort((a, b) => a.at - b.at);

    const lastTry = new Map<string, Span>();
    for (const item of items) {
      if ('row' in item) {
        rows.push(item.row);
        continue;
      }
      const wait = waitBefore(item.span, lastTry.get(item.span.name) ?? parent);
      if (wait) rows.push({ type: 'wait', depth, wait });
      rows.push({ type: 'span', depth, span: item.span });
      lastTry.set(item.span.name, item.span);
      addBelow(item.span, depth + 1);
    }
  }

  addBelow(undefined, 0);
  // Only spans that are their own ancestors are left.
  for (const span of ordered) if (childrenOf.has(span.spanId)) addBelow(span, 0);
  return rows;
}

function notesOf({ spanId, links, events }: Span, depth: number): Note[] {
  return [
    ...links.map((link): Note => ({ row: { type: 'link', depth, link, spanId }, at: 0 })),
    ...events.map((event): Note => ({ row: { type: 'event', depth, event, spanId }, at: event.timeMs })),
  ];
}

function waitBefore(span: Span, before: Span | undefined): Wait | undefined {
  if (!before || (span.kind !== 'consumer' && span.kind !== 'producer')) return undefined;
  if (span.startMs - before.endMs < SHORTEST_WAIT_MS[span.kind]) return undefined;
  return { place: placeOf(span, before), startMs: before.endMs, endMs: span.startMs };
}

function placeOf(span: Span, before: Span): Wait['place'] {
  if (span.kind === 'producer') return 'outbox';
  const verdict = before.attributes['waybill.verdict'];
  if (verdict === 'retry' || verdict === 'later' || verdict === 'dead') return verdict;
  return verdict === 'wait' ? 'paused' : 'queue';
}
