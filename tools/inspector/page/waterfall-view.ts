import { hash } from 'node:crypto';
import { html } from '../../../shared/http/html.ts';
import type { Html } from '../../../shared/http/html.ts';
import { asText } from '../../../shared/testing/model.ts';
import type { Attributes, LogRecord, Span, SpanEvent, SpanLink } from '../../../shared/testing/model.ts';
import type { Row, Wait } from '../../trace/rows.ts';
import { durationOf } from '../../trace/timeline.ts';
import type { Interval, Timeline } from '../../trace/timeline.ts';
import { duration, hasTarget, NO_TARGET, tagsOf, WAITS } from '../../trace/wording.ts';
import { aboutLog, aboutSpan, causeOf } from './content.ts';
import { hueOf, serviceLabel, tagLabel, timeLabel } from './labels.ts';

export function waterfallView(rows: Row[], timeline: Timeline): Html {
  const folds = timeline.folds.map((fold) => html`<i class="fold" style="${place(fold, timeline)}"></i>`);
  // A row can arrive twice, and each needs an address of its own.
  const seen = new Map<string, number>();
  const items = rows.map((row) => {
    const id = idOf(row);
    const repeats = seen.get(id) ?? 0;
    seen.set(id, repeats + 1);
    return html`<li style="--depth: ${row.depth}">${rowView(row, repeats ? `${id}-${repeats}` : id, timeline)}</li>`;
  });

  return html`<section class="waterfall card" aria-label="Spans and logs">
    <div class="line axis">
      <span>Select a span, a log line or an event to see its attributes</span>
      <span class="scale">
        <span>0</span>
        <span>${folds.length > 0 ? 'Shaded time is idle, and drawn short' : ''}</span>
        <span>${duration(durationOf(timeline))}</span>
      </span>
    </div>
    <div class="folds">${folds}</div>
    <ol>
      ${items}
    </ol>
  </section>`;
}

function idOf(row: Row): string {
  if (row.type === 'span') return `span-${row.span.spanId}`;
  if (row.type === 'event') return `event-${hash('sha1', `${row.spanId} ${row.event.timeMs} ${row.event.name}`)}`;
  if (row.type === 'link') return `link-${row.spanId}-${row.link.spanId}`;
  return row.type === 'log' ? `log-${hash('sha1', `${row.log.spanId} ${row.log.timeMs} ${row.log.body}`)}` : 'wait';
}

function rowView(row: Row, id: string, timeline: Timeline) {
  if (row.type === 'span') return spanView(row.span, id, timeline);
  if (row.type === 'event') return eventView(row.event, id);
  if (row.type === 'link') return linkView(row.link, id);
  return row.type === 'log' ? logView(row.log, id) : waitView(row.wait, timeline);
}

function spanView(span: Span, id: string, timeline: Timeline) {
  // Names such as `get` and `evalsha` do not say whom they ask.
  const system = span.attributes['db.system.name'] ?? '';
  const about = { ...aboutSpan(span), Start: `+${duration(span.startMs - timeline.startMs)}` };
  return html`<details id="${id}" class="span ${span.kind} ${span.error && 'failed'}">
    <summary class="line">
      <span class="label">
        ${serviceLabel(span.service)} <span class="name">${span.name}</span>
        <span class="system">${asText(system)}</span> ${tagsOf(span).map(tagLabel)}
        ${span.error && html`<span class="error">✗ ${span.error}</span>`}
      </span>
      ${bar(span, timeline, hueOf(span.service))}
    </summary>
    ${attributeList({ ...span.attributes, ...about })} ${attributeList(span.resource)}
  </details>`;
}

function logView(log: LogRecord, id: string) {
  const tone = log.level === 'warn' ? 'warn' : log.level === 'error' || log.level === 'fatal' ? 'bad' : 'plain';
  return html`<details id="${id}" class="log">
    <summary class="line">
      <span class="label">${tagLabel({ text: log.level, tone })} ${log.body}</span>
    </summary>
    ${attributeList({ ...log.attributes, ...aboutLog(log) }, log.timeMs)}
  </details>`;
}

function eventView(event: SpanEvent, id: string) {
  return html`<details id="${id}" class="event">
    <summary class="line">
      <span class="label">
        ${tagLabel({ text: 'event', tone: 'plain' })} ${event.name} <span class="error">${causeOf(event)}</span>
      </span>
    </summary>
    ${attributeList(event.attributes, event.timeMs)}
  </details>`;
}

// A link inside a summary is out of a screen reader's reach, so this row does not fold, and shows its attributes.
function linkView(link: SpanLink, id: string) {
  const target = hasTarget(link)
    ? html`<a href="/trace/${link.traceId}#span-${link.spanId}">trace <code>${link.traceId}</code></a>`
    : NO_TARGET;
  const pairs = Object.entries(link.attributes).map(([name, value]) => `${name}=${asText(value)}`);
  return html`<div id="${id}" class="line link">
    <span class="label">${tagLabel({ text: 'link', tone: 'plain' })} ${target} ${pairs.join(', ')}</span>
  </div>`;
}

function waitView(wait: Wait, timeline: Timeline) {
  return html`<div class="line wait ${wait.place}">
    <span class="label">${WAITS[wait.place]}</span>${bar(wait, timeline)}
  </div>`;
}

function bar(interval: Interval, timeline: Timeline, colour = '') {
  return html`<span class="track" style="${place(interval, timeline)}; ${colour}">
    <i class="bar"></i><span class="time">${duration(durationOf(interval))}</span>
  </span>`;
}

function place({ startMs, endMs }: Interval, { position }: Timeline) {
  return `--from: ${position(startMs).toFixed(4)}; --to: ${position(endMs).toFixed(4)}`;
}

function attributeList(attributes: Attributes, timeMs?: number) {
  const pairs = Object.entries(attributes).map(
    ([name, value]) =>
      html`<dt>${name}</dt>
        <dd>${asText(value)}</dd>`,
  );
  if (timeMs !== undefined)
    pairs.push(
      html`<dt>Time</dt>
        <dd>${timeLabel(timeMs, 'full')}</dd>`,
    );
  return html`<dl class="attributes">${pairs}</dl>`;
}
