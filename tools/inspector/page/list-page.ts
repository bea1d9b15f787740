import { html } from '../../../shared/http/html.ts';
import type { Html } from '../../../shared/http/html.ts';
import type { Trace } from '../../../shared/testing/model.ts';
import { mergeLogLines } from '../../trace/log-lines.ts';
import { durationOf, extentOf } from '../../trace/timeline.ts';
import { count, duration } from '../../trace/wording.ts';
import { hasError, matcher } from '../search.ts';
import type { Search } from '../search.ts';
import { frame } from './frame.ts';
import { serviceLabel, tagLabel, timeLabel } from './labels.ts';
import { overviewOf } from './overview.ts';

const MOST_SHOWN = 100;

export function listPage(all: Trace[], search: Search): Html {
  return frame('Recent traces', results(newestFirst(all), search), searchForm(search));
}

function newestFirst(traces: Trace[]): Trace[] {
  return traces
    .map((trace) => ({ trace, startMs: extentOf(trace).startMs }))
    .sort((a, b) => a.startMs - b.startMs)
    .map(({ trace }) => trace)
    .reverse();
}

function searchForm({ q, errors, minMs }: Search) {
  return html`<h1>Recent traces</h1>
    <form role="search" action="/">
      <label class="text">
        Search
        <input type="search" name="q" value="${q}" placeholder="An id, any text, or an exact attribute as name=value" />
      </label>
      <label>At least (ms) <input type="number" name="minMs" min="0" step="any" value="${minMs || ''}" /></label>
      <label class="check"><input type="checkbox" name="errors" ${errors && 'checked'} /> With errors</label>
      <button>Find</button>
    </form>`;
}

function results(all: Trace[], search: Search) {
  if (all.length === 0) {
    return html`<p class="empty">No traces yet. Run <code>npm run demo</code>, and they will appear here.</p>`;
  }
  const matching = all.filter(matcher(search));
  if (matching.length === 0) {
    return html`<p class="empty">
      Nothing matches among ${count(all.length, 'trace')}. <a href="/">Show them all.</a>
    </p>`;
  }

  const remaining = search.before ? olderThan(search.before, all, matching) : matching;
  const shown = remaining.slice(0, MOST_SHOWN);
  const last = shown.at(-1);
  const toNewest = search.before && html`<a href="${addressOf(search)}">Newest traces</a>`;
  if (!last) return html`<p class="empty">No older traces are kept. ${toNewest}</p>`;
  const toOlder =
    remaining.length > shown.length && html`<a href="${addressOf(search, last.id)}" rel="next">Older traces</a>`;

  const skipped = matching.length - remaining.length;
  return html`<p class="quiet">${summary(skipped, shown.length, matching.length, all.length)}</p>
    <ol class="traces card" data-remaining="${remaining.length}">
      ${shown.map((trace) => item(mergeLogLines(trace), search))}
    </ol>
    ${(toNewest || toOlder) && html`<nav class="pages">${toNewest} ${toOlder}</nav>`}`;
}

/** The oldest traces are dropped first, so if this one is gone, the older ones are too. */
function olderThan(id: string, all: Trace[], matching: Trace[]): Trace[] {
  const at = all.findIndex((trace) => trace.id === id);
  const older = new Set(at === -1 ? [] : all.slice(at + 1));
  return matching.filter((trace) => older.has(trace));
}

function summary(skipped: number, shown: number, matching: number, kept: number) {
  if (shown === matching) return `${shown} of ${count(kept, 'trace')}, newest first`;
  const whole = count(matching, matching === kept ? 'trace' : 'matching trace');
  if (skipped === 0) return `The newest ${shown} of ${whole}`;
  return `${skipped + 1} to ${skipped + shown} of ${whole}, newest first`;
}

function addressOf({ q, errors, minMs }: Search, before?: string) {
  const query = new URLSearchParams();
  if (q) query.set('q', q);
  if (errors) query.set('errors', 'on');
  if (minMs) query.set('minMs', `${minMs}`);
  if (before) query.set('before', before);
  return `/?${query.toString()}`;
}

function item(trace: Trace, { q }: Search) {
  const overview = overviewOf(trace);
  const { title, tags, services, shipment, order, startMs } = overview;
  const sought = trace.spans.find((span) => q.toLowerCase().includes(span.spanId));
  return html`<li id="trace-${trace.id}">
    <span class="quiet">${timeLabel(startMs, 'clock')}</span>
    <span class="title">
      <a href="/trace/${trace.id}${sought && `#span-${sought.spanId}`}">${title}</a>
      ${tags.map(tagLabel)} ${hasError(trace) && tagLabel({ text: 'errors', tone: 'bad' })}
    </span>
    <span class="subject">${shipment} <span class="quiet">${order}</span></span>
    <span>${services.map(serviceLabel)}</span>
    <span class="figure quiet">${count(trace.spans.length, 'span')}</span>
    <span class="figure">${duration(durationOf(overview))}</span>
  </li>`;
}
