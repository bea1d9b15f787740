import { html } from '../../../shared/http/html.ts';
import type { Html } from '../../../shared/http/html.ts';
import type { Trace } from '../../../shared/testing/model.ts';
import { mergeLogLines } from '../../trace/log-lines.ts';
import { rowsOf } from '../../trace/rows.ts';
import { durationOf, slowestSpan, timelineOf } from '../../trace/timeline.ts';
import { duration, sizeOf } from '../../trace/wording.ts';
import { frame } from './frame.ts';
import { tagLabel, timeLabel } from './labels.ts';
import { overviewOf } from './overview.ts';
import { stories } from './story.ts';
import { waterfallView } from './waterfall-view.ts';

export function tracePage(received: Trace): Html {
  const trace = mergeLogLines(received);
  const overview = overviewOf(trace);
  const rows = rowsOf(trace);
  const slowest = slowestSpan(trace);
  const mostTime =
    slowest &&
    html`<a href="#span-${slowest.span.spanId}">${slowest.span.name}</a>, ${duration(slowest.ownMs)} of its own`;

  return frame(
    overview.title,
    html`<h1>${overview.title} ${overview.tags.map(tagLabel)}</h1>
      <dl class="facts">
        ${fact('Shipment', searchLink('shipment.number', overview.shipment))}
        ${fact('Order', searchLink('order.id', overview.order))}
        ${fact('Started', timeLabel(overview.startMs, 'zoned'))} ${fact('Lasted', duration(durationOf(overview)))}
        ${fact('Slowest step', mostTime)} ${fact('Size', sizeOf(trace))}
        ${fact('Trace', html`<code>${trace.id}</code>`)}
      </dl>
      ${stories(rows)} ${waterfallView(rows, timelineOf(trace))}`,
  );
}

function fact(name: string, value: Html | string | undefined) {
  return value
    ? html`<div id="fact-${name.split(' ')[0]}">
        <dt>${name}</dt>
        <dd>${value}</dd>
      </div>`
    : '';
}

function searchLink(attribute: string, value: string | undefined) {
  if (!value) return undefined;
  const query = new URLSearchParams({ q: `${attribute}="${value.replaceAll('"', '""')}"` });
  return html`<a href="/?${query.toString()}">${value}</a>`;
}
