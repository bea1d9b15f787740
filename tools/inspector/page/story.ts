import { html } from '../../../shared/http/html.ts';
import type { Html } from '../../../shared/http/html.ts';
import { asText } from '../../../shared/testing/model.ts';
import type { Span } from '../../../shared/testing/model.ts';
import type { Row, Wait } from '../../trace/rows.ts';
import { durationOf } from '../../trace/timeline.ts';
import { duration } from '../../trace/wording.ts';

interface Try {
  span: Span;
  /** The wait that came before it. */
  wait?: Wait;
}

const MOST_TRIES_SHOWN = 6;

const verdictOf = (span: Span) => span.attributes['waybill.verdict'] ?? (span.error ? 'retry' : 'done');

/** For each message that did not get through at once, its attempts from left to right. */
export function stories(rows: Row[]): Html[] {
  return troubledMessages(rows).map(story);
}

/** The headings of the stories and of their cards. */
export function storyTitles(rows: Row[]): string[] {
  return troubledMessages(rows)
    .flat()
    .flatMap(({ span }) => [subjectOf(span), outcomeOf(span).title]);
}

function troubledMessages(rows: Row[]): Try[][] {
  const tries = rows.flatMap((row, index): Try[] => {
    if (row.type !== 'span' || (row.span.kind !== 'consumer' && row.span.kind !== 'producer')) return [];
    const before = rows[index - 1];
    return [{ span: row.span, wait: before?.type === 'wait' ? before.wait : undefined }];
  });

  return [...Map.groupBy(tries, ({ span }) => `${span.parentId} ${span.name}`).values()].filter((ofOneMessage) =>
    ofOneMessage.some(({ span }) => verdictOf(span) !== 'done'),
  );
}

function story(tries: Try[]) {
  const steps = tries.map(({ span, wait }, index) => html`${index > 0 && pause(wait)} ${card(span)}`);
  const extra = steps.length - MOST_TRIES_SHOWN;
  if (extra > 0) steps.splice(1, extra + 1, html`<li class="pause"><b>${extra + 1} more tries</b></li>`);

  return html`<section class="story">
    <h2>${tries[0] && subjectOf(tries[0].span)}</h2>
    <ol>
      ${steps}
    </ol>
  </section>`;
}

function subjectOf({ kind, name, attributes }: Span) {
  if (kind === 'producer') return 'Sending the event to the broker';
  return `Delivery to ${asText(attributes['messaging.consumer.group.name'] ?? name.replace(/.*:/, ''))}`;
}

function pause(wait?: Wait) {
  return html`<li class="pause">${wait && html`waited <b>${duration(durationOf(wait))}</b>`}</li>`;
}

function card(span: Span) {
  const { tone, title } = outcomeOf(span);
  return html`<li class="try ${tone}">
    <a href="#span-${span.spanId}"><b>${title}</b> ${span.error ?? `Took ${duration(durationOf(span))}`}</a>
  </li>`;
}

function outcomeOf(span: Span) {
  const attempt = span.attributes['waybill.attempt'];
  const name = span.attributes['waybill.replayed'] ? 'Replay' : attempt ? `Try ${asText(attempt)}` : 'Send';
  switch (verdictOf(span)) {
    case 'done':
      return { tone: 'good', title: `${name} succeeded` };
    case 'dead':
      return { tone: 'bad', title: `${name}: dead letter` };
    case 'later':
      return { tone: 'warn', title: `${name} put off` };
    case 'wait':
      return { tone: 'warn', title: `${name} paused` };
    default:
      return { tone: 'warn', title: `${name} failed` };
  }
}
