// What a trace's page says. The page and the search both take it from here, so that what is shown can be found.
import { asText } from '../../../shared/testing/model.ts';
import type { Attributes, LogRecord, Span, SpanEvent, Trace } from '../../../shared/testing/model.ts';
import { mergeLogLines } from '../../trace/log-lines.ts';
import { rowsOf } from '../../trace/rows.ts';
import type { Row } from '../../trace/rows.ts';
import { hasTarget, NO_TARGET, tagsOf, WAITS } from '../../trace/wording.ts';
import { storyTitles } from './story.ts';

export interface Content {
  texts: string[];
  attributes: Attributes[];
}

export const aboutSpan = (span: Span): Attributes => ({ 'Span id': span.spanId, Kind: span.kind });
export const aboutLog = (log: LogRecord): Attributes => ({ Service: log.service });

/** Every event from `recordException` has the same name, so its row also says what was thrown. */
export function causeOf({ attributes }: SpanEvent): string {
  return ['exception.type', 'exception.message']
    .flatMap((key) => attributes[key] ?? [])
    .map(asText)
    .join(': ');
}

/** All but times and durations, in which a number such as 451 turns up by chance. */
export function contentOf(trace: Trace): Content {
  const rows = rowsOf(mergeLogLines(trace));
  return {
    texts: [trace.id, ...storyTitles(rows), ...rows.flatMap(textsOf)],
    // The spans of one batch share their resource.
    attributes: [...new Set(rows.flatMap(attributesOf))],
  };
}

function textsOf(row: Row): string[] {
  switch (row.type) {
    case 'span':
      return [
        `${row.span.service} ${row.span.name} ${row.span.error ? `✗ ${row.span.error}` : ''}`,
        ...tagsOf(row.span).map(({ text }) => text),
      ];
    case 'log':
      return [`${row.log.level} ${row.log.body}`];
    case 'event':
      return [`event ${row.event.name} ${causeOf(row.event)}`];
    case 'link':
      return [hasTarget(row.link) ? `link trace ${row.link.traceId}` : NO_TARGET, row.link.spanId];
    case 'wait':
      return [WAITS[row.wait.place]];
  }
}

function attributesOf(row: Row): Attributes[] {
  switch (row.type) {
    case 'span':
      return [row.span.attributes, aboutSpan(row.span), row.span.resource];
    case 'log':
      return [row.log.attributes, aboutLog(row.log)];
    case 'event':
      return [row.event.attributes];
    case 'link':
      return [row.link.attributes];
    case 'wait':
      return [];
  }
}
