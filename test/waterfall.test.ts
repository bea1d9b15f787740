import { expect, test } from 'vitest';
import { buildTrace, deadLetterTrace, eventfulTrace } from './support/sample-traces.ts';
import { findTraceId } from '../shared/testing/model.ts';
import { slowestSpan, timelineOf } from '../tools/trace/timeline.ts';
import { waterfall } from '../tools/trace/waterfall.ts';

test('shows the tries at a delivery together, with the waits between them and the logs in place', () => {
  expect(waterfall({ ...deadLetterTrace(), id: 'abc' })).toMatchInlineSnapshot(`
    "Trace abc: 10 spans, 1 log, 65.1 s
    shipping  POST /api/shipments/update-status/:number → 204                  20 ms ██
    shipping    update shipments                                               10 ms █
                · info: Updated shipment 12345670 to Dispatched
    shipping    send shipments:shipment.status-updated                         10 ms  █
                  … waiting in the queue                                      8.0 ms   ░
    tracking      process shipments:shipment.status-updated:tracking.history   12 ms    █
                  … waiting in the queue                                      6.0 ms   ░
    tracking      process shipments:shipment.status-updated:tracking.mail      30 ms   ████
                    ✗ try 1, will retry: SMTP 451
    tracking        smtp send                                                  20 ms    ██
                      ✗ SMTP 451
                  … waiting for the retry                                      5.0 s      ░░
    tracking      process shipments:shipment.status-updated:tracking.mail      30 ms        ███
                    ✗ try 2, dead letter: SMTP 451
    tracking        smtp send                                                  20 ms        ██
                      ✗ SMTP 451
                  … in the dead-letter queue                                  60.0 s          ░░
    tracking      process shipments:shipment.status-updated:tracking.mail      50 ms            █████
                    → replay, done
    tracking        smtp send                                                  40 ms            █████
    Most time: smtp send, 40 ms of its own"
  `);
});

test('shows how long a message was put off', () => {
  const { trace, span } = buildTrace();
  const send = span(undefined, 'send', 0, 10, { kind: 'producer' });
  const attempt = (verdict) => ({ kind: 'consumer', attributes: { 'waybill.attempt': 1, 'waybill.verdict': verdict } });
  span(send, 'process', 10, 20, attempt('later'));
  span(send, 'process', 30_020, 30_030, attempt('done'));

  expect(waterfall(trace)).toMatch(/try 1, put off\n +… put off, out of the queue +30\.0 s/);
});

test('shows links and events, and a log line once whichever way it came', () => {
  expect(waterfall({ ...eventfulTrace(), id: 'abc' })).toMatchInlineSnapshot(`
    "Trace abc: 2 spans, 2 logs, 2 events, 20 ms
    orders  PUT /api/orders   20 ms ████████████████
              ↗ links to trace abababababababababababababababab
                reason: reorder
              ◆ price checked
                currency: EUR
    orders    insert orders   10 ms  █████████
              · info: Placed order 7
              ◆ exception
                exception.type: RangeError
                exception.message: No coupon
                exception.stacktrace: RangeError: No coupon
                  at redeem (orders.ts:9:3)
              · error: Charged the full price
    Most time: PUT /api/orders, 10 ms of its own"
  `);
});

test.each([
  [0, 2, 2],
  [1, 2, 2],
  [2, 2, 2],
  [2, 1, 2],
  [1, 1, 1],
])('%i records and %i events of one text are %i lines, also when the span arrived twice', (records, events, lines) => {
  const { trace, span, log, logEvent } = buildTrace();
  const request = span(undefined, 'GET', 0, 9);
  trace.spans.push(request);
  for (let i = 0; i < records; i++) log(request, i, 'info', 'Again');
  for (let i = 0; i < events; i++) logEvent(request, i, 'info', 'Again');

  expect(waterfall(trace).match(/· info: Again/g)).toHaveLength(lines);
  expect(waterfall(trace)).toContain(`2 spans, ${lines} log`);
});

test('a log record hides neither the line of another span nor an ordinary event', () => {
  const { trace, span, log, event, logEvent } = buildTrace();
  const request = span(undefined, 'GET', 0, 9);
  log(request, 1, 'info', 'Again');
  event(request, 2, 'Again');
  logEvent(span(request, 'find', 3, 5), 4, 'info', 'Again');

  expect(waterfall(trace).match(/[·◆].*/g)).toEqual(['· info: Again', '◆ Again', '· info: Again']);
});

test.each([
  ['WARN', 'warn'],
  ['verbose', 'debug'],
  ['crit', 'fatal'],
  ['constructor', 'info'],
  [undefined, 'info'],
])("a plain logger's level %s shows as %s", (word, level) => {
  const { trace, span, logEvent } = buildTrace();
  logEvent(span(undefined, 'GET', 0, 9), 1, word, 'Hello');

  expect(waterfall(trace)).toContain(`· ${level}: Hello`);
});

test.each(['', '0'.repeat(32)])('a link to the trace %j leads nowhere', (traceId) => {
  expect(waterfall(eventfulTrace({ traceId, spanId: '' }))).toContain('↗ a link that names no trace');
});

test('escapes control characters in events and links', () => {
  const { trace, span, event, logEvent } = buildTrace();
  const hostile = 'a\u001b[2J\rb';
  const attributes = { [hostile]: hostile };
  const request = span(undefined, 'GET', 0, 1, { links: [{ traceId: 'ab'.repeat(16), spanId: '', attributes }] });
  event(request, 0, hostile, attributes);
  logEvent(request, 0, hostile, hostile);

  expect(waterfall(trace)).not.toMatch(/(?!\n)\p{Cc}/u);
  expect(waterfall(trace).split('a\\u001b[2J\\u000db')).toHaveLength(7);
});

test('a minute of waiting leaves most of the width to the work', () => {
  const trace = deadLetterTrace();
  const { position, folds } = timelineOf(trace);
  const replay = trace.spans.find((span) => span.attributes['waybill.replayed']);

  expect(folds.map((fold) => fold.endMs - fold.startMs)).toEqual([5000, 60_000]);
  expect(position(replay.endMs) - position(replay.startMs)).toBeGreaterThan(0.25);
  expect(position(replay.endMs)).toBeCloseTo(1);
});

test('the slowest span is judged without the time that its children cover', () => {
  const { trace, span } = buildTrace();
  const parent = span(undefined, 'parent', 0, 100);
  span(parent, 'first', 10, 60);
  span(parent, 'second', 40, 95);

  expect(slowestSpan(trace)).toMatchObject({ span: { name: 'second' }, ownMs: 55 });
});

test('a late send waited in the outbox', () => {
  const { trace, span } = buildTrace();
  const request = span(undefined, 'POST', 0, 10);
  span(request, 'send', 8, 12, { kind: 'producer', error: 'no broker' });
  span(request, 'send', 3012, 3020, { kind: 'producer' });

  expect(waterfall(trace)).toMatch(/✗ no broker\n.*waiting in the outbox +3.0 s/);
});

test('shows each span and log of a broken trace once', () => {
  const { trace, span, log } = buildTrace();
  span({ spanId: 'lost' }, 'orphan', 0, 1);
  const twin = span(undefined, 'twin', 1, 2);
  trace.spans.push(twin);
  span(twin, 'child', 1, 2);
  span({ spanId: 'loop' }, 'ouroboros', 3, 3, { spanId: 'loop' });
  log({ spanId: 'lost' }, 5, 'info', 'stray');

  const shown = waterfall(trace)
    .split('\n')
    .slice(1, -1)
    .join()
    .match(/orphan|twin|child|ouroboros|stray/g);
  expect(shown).toEqual(['orphan', 'twin', 'child', 'twin', 'stray', 'ouroboros']);
});

test('escapes control characters and wraps long logs', () => {
  const { trace, span, log } = buildTrace();
  const hostile = 'a\u001b[2J\rb';
  log(span(undefined, hostile, 0, 1, { service: hostile, error: hostile }), 0, 'info', `${hostile} `.repeat(30));

  const lines = waterfall(trace).split('\n');
  expect(lines.filter((line) => /\p{Cc}/u.test(line) || line.length >= 100)).toEqual([]);
  expect(lines.join().split('a\\u001b[2J\\u000db')).toHaveLength(35);
});

const ID = '4bf92f3577b34da6a3ce929d0e0e4736';

test.each([
  [` ${ID.toUpperCase()}\r`, ID],
  [`traceresponse: 00-${ID}-00f067aa0ba902b7-01`, ID],
  [`http://127.0.0.1:16686/trace/${ID}`, ID],
  [`${ID}0`, undefined],
  ['12345670', undefined],
])('the trace id in %j is %s', (text, id) => {
  expect(findTraceId(text)).toBe(id);
});
