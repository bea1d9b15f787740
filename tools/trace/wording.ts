import { asText } from '../../shared/testing/model.ts';
import type { Span, SpanLink, Trace } from '../../shared/testing/model.ts';
import type { Wait } from './rows.ts';

export interface Tag {
  text: string;
  tone: 'plain' | 'good' | 'warn' | 'bad';
}

export const WAITS: Record<Wait['place'], string> = {
  outbox: 'waiting in the outbox',
  queue: 'waiting in the queue',
  retry: 'waiting for the retry',
  later: 'put off, out of the queue',
  paused: 'waiting for a dependency',
  dead: 'in the dead-letter queue',
};

const VERDICTS = new Map<unknown, Tag>([
  ['retry', { text: 'will retry', tone: 'warn' }],
  ['later', { text: 'put off', tone: 'warn' }],
  ['wait', { text: 'paused', tone: 'warn' }],
  ['dead', { text: 'dead letter', tone: 'bad' }],
]);

export function duration(ms: number): string {
  if (ms < 9.95) return `${ms.toFixed(1)} ms`;
  if (ms < 999.5) return `${ms.toFixed(0)} ms`;
  if (ms < 120_000) return `${(ms / 1000).toFixed(1)} s`;
  return ms < 7_200_000 ? `${(ms / 60_000).toFixed(0)} min` : `${(ms / 3_600_000).toFixed(0)} h`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

export function sizeOf({ spans, logs }: Trace): string {
  const events = spans.reduce((sum, span) => sum + span.events.length, 0);
  return `${count(spans.length, 'span')}, ${count(logs.length, 'log')}${events ? `, ${count(events, 'event')}` : ''}`;
}

export const NO_TARGET = 'a link that names no trace';
export const hasTarget = ({ traceId }: SpanLink): boolean => /[^0]/.test(traceId);

/** The attributes that say how a span went, in a word or two each. */
export function tagsOf({ attributes, error }: Span): Tag[] {
  const tags: Tag[] = [];

  const status = attributes['http.response.status_code'];
  if (typeof status === 'number' && error !== `${status}`) {
    tags.push({ text: `${status}`, tone: status >= 500 ? 'bad' : status >= 400 ? 'warn' : 'plain' });
  }

  const hit = attributes['cache.hit'];
  if (attributes['cache.skipped']) tags.push({ text: 'cache skipped', tone: 'warn' });
  else if (hit !== undefined && !error) tags.push({ text: hit ? 'cache hit' : 'cache miss', tone: 'plain' });

  const attempt = attributes['waybill.attempt'] ?? 1;
  const verdict = attributes['waybill.verdict'];
  const setback = VERDICTS.get(verdict);
  const replayed = attributes['waybill.replayed'];
  if (replayed || setback || attempt !== 1) {
    tags.push({ text: replayed ? 'replay' : `try ${asText(attempt)}`, tone: 'plain' });
    if (verdict) tags.push(setback ?? { text: asText(verdict), tone: 'good' });
  }
  return tags;
}
