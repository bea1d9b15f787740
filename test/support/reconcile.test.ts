// The soak and the cluster test are worth what this check is worth, so each kind of damage must make it fail.
import { describe, expect, test } from 'vitest';
import { TO_OTLP } from './lost-spans.ts';
import { MAX_SETTLE_MS, reconcile } from './reconcile.ts';
import { spanFolder } from './recorder.ts';
import { hopCounter } from './settle.ts';

const [KEPT, ERASED] = ['12345670', '00000017'];
const BAD = { refused: '00000024', blocking: '00000031', silent: '00000048' };
const PUT_OFF = { hop: 'put-off', verb: 'Put' };
const END_MS = 360_000;
const VERBS = { request: 'Updated', history: 'Tracked', mail: 'Sent', erasure: 'Erased' };

/**
 * One shipment is updated and then erased, another is updated and then scanned, and both are looked up.
 * Three more have bad receivers. Nothing is missing. Each trace id is a name, and each span's id is its hop.
 */
function faultless() {
  const [spans, witnesses] = [[], []];

  function request(traceId, timeMs, { life = 'shipping-1', code = 204, number = KEPT, hops = [], ...rest }) {
    function span(spanId, parentId, kind, life) {
      const times = { startMs: timeMs, endMs: timeMs };
      spans.push({
        traceId,
        spanId,
        parentId,
        kind,
        life,
        service: life.split('-')[0],
        name: spanId,
        number,
        ...times,
      });
      if (hops.length > 0 && VERBS[spanId])
        witnesses.push({ hop: spanId, verb: VERBS[spanId], life, number, traceId, spanId, timeMs });
    }
    span('request', 'client', 'server', life);
    if (hops.length > 0) span('send', 'request', 'producer', life);
    for (const hop of hops) span(hop, 'send', 'consumer', 'tracking-1');
    return { traceId, spanId: 'client', life, startMs: timeMs, endMs: timeMs, code, number, ...rest };
  }
  function change(number, status, traceId, timeMs, answer = {}) {
    const [hops, note] = status === 'Erased' ? [['erasure']] : [['history', 'mail'], traceId];
    const requests = [request(traceId, timeMs, { number, hops, ...answer })];
    return { number, orderId: `order-${number}`, mark: `mark-${number}`, status, note, requests };
  }
  const lookUp = (number, timeMs, code, history?, life = 'tracking-1') =>
    request(`look-up ${timeMs}`, timeMs, { life, number, code, history });
  const items = () => [
    { status: 'Dispatched', note: 'first' },
    { status: 'Delivered', note: 'second' },
  ];
  const entries = () => items().map((item, at) => ({ version: at + 2, ...item }));

  const changes = [
    change(KEPT, 'Dispatched', 'first', 180_000),
    change(KEPT, 'Delivered', 'second', END_MS, { code: 200, outcome: 'applied' }),
    change(ERASED, 'Dispatched', 'doomed', 60_000),
    change(ERASED, 'Erased', 'erasure', 120_000),
  ];
  for (const [receiver, number] of Object.entries(BAD)) {
    changes.push({ ...change(number, 'Dispatched', receiver, 30_000), receiver });
    Object.assign(pick(witnesses, receiver, 'mail'), receiver === 'blocking' ? PUT_OFF : { verb: 'Dead' });
  }
  const bad = Object.entries(BAD).map(([note, _id]) => ({ _id, entry: { version: 2, status: 'Dispatched', note } }));
  changes[1].requests.push(request('copy', END_MS, { code: 200, outcome: 'duplicate' }));
  const lookUps = [
    lookUp(KEPT, END_MS - 1, 200, items()),
    lookUp(ERASED, 70_000, 200, [{ status: 'Dispatched', note: 'doomed' }]),
    lookUp(ERASED, 130_000, 404),
    lookUp(ERASED, 240_000, 404),
  ];
  const lastLookUps = [lookUp(ERASED, 300_000, 404), lookUp(ERASED, 300_001, 404, undefined, 'shipping-1')];

  return {
    load: { startMs: 0, endMs: END_MS, heldMs: 0 },
    settling: { tookMs: 9000, waits: { mails: { most: 40, untilMs: 8000 } }, left: [] },
    faults: [],
    changes,
    outrun: [],
    lookUps,
    lastLookUps,
    resyncs: [{ args: ['--all'], code: 0, output: 'Resynced', startMs: 200_000, endMs: 201_000, missingBefore: [] }],
    wrongAnswers: [],
    shipments: [
      { _id: KEPT, orderId: `order-${KEPT}`, history: entries() },
      { _id: ERASED, orderId: ERASED },
      ...bad.map(({ _id, entry }) => ({ _id, orderId: `order-${_id}`, history: [entry] })),
    ],
    trackings: [
      { _id: KEPT, history: Object.fromEntries(entries().map((entry) => [entry.version, entry])) },
      { _id: ERASED, history: {} },
      ...bad.map(({ _id, entry }) => ({ _id, history: { 2: entry } })),
    ],
    marks: ['Redis', 'tracking.trackings'].map((place) => ({ place, marks: [`mark-${KEPT}`] })),
    mails: ['doomed', 'first', 'second'].map((note) => ({ note, messageId: note })),
    leftovers: [
      { queue: 'tracking.mail.dead', note: 'refused', attempts: 1 },
      { queue: 'tracking.mail.retry.30000', note: 'blocking' },
      { queue: 'tracking.mail.dead', note: 'silent', attempts: 5 },
    ],
    spans,
    foldedSpans: 0,
    witnesses,
    lives: ['shipping', 'tracking'].map((service) => {
      const memory = Array.from({ length: 36 }, (_, at) => ({ timeMs: at * 10_000, mib: 200 }));
      const end = { endedBy: 'SIGTERM', signalledAt: END_MS + 50, endedAt: END_MS + 100, exitCode: 0 };
      return { id: `${service}-1`, service, output: [], droppedSpans: 0, memory, ...end };
    }),
  };
}

function after(...damages) {
  const evidence = faultless();
  for (const damage of damages) damage(evidence);
  for (const life of evidence.lives)
    life.sentUpToMs = Math.max(...evidence.spans.filter((span) => span.life === life.id).map(({ endMs }) => endMs));
  const { counts, violations } = reconcile(evidence);
  return { counts, found: Object.keys(violations).filter((name) => violations[name].length > 0) };
}

const lifeOf = (it, service) => it.lives.find((life) => life.service === service);
const pick = (items, trace, id) => items.find(({ traceId, spanId }) => traceId === trace && spanId === id);
const kill = (service) => (it) => (lifeOf(it, service).endedBy = 'SIGKILL');
const fault = (target, startMs, endMs) => (it) => it.faults.push({ kind: 'refuse', target, startMs, endMs });
const without =
  (kind) =>
  (trace, ...ids) =>
  (it) => {
    it[kind] = it[kind].filter(({ traceId, spanId }) => traceId !== trace || !ids.includes(spanId));
  };
const [lose, unlog] = [without('spans'), without('witnesses')];
const setOutcome = (at, outcome) => (it) => (it.changes[1].requests[at].outcome = outcome);
const leak = (share) => (it) => it.lives[1].memory.forEach((one) => (one.mib *= 1 + (share * one.timeMs) / END_MS));

test('finds nothing wrong with a faultless run', () => {
  expect(after().found).toEqual([]);
});

const DAMAGES = {
  'lost in shipping': {
    'shipping lacks an entry': (it) => it.shipments[0].history.pop() && it.lookUps[0].history.pop(),
  },
  'lost in tracking': {
    'tracking lacks an entry': (it) => delete it.trackings[0].history[2],
    "tracking's entry differs": (it) => (it.trackings[0].history[2].version = 9),
    'a resync has repaired the loss': (it) => it.resyncs[0].missingBefore.push(`Dispatched of ${KEPT}`),
  },
  'lost mails': { "a good receiver's last mail is missing": (it) => it.mails.pop() },
  'mails to bad receivers that are not where they belong': {
    'a refused one is no dead letter': (it) => (it.leftovers[0].queue = 'tracking.mail.retry.1000'),
    'one that was put off is gone': (it) => it.leftovers.splice(1, 1),
    'one that was put off is a dead letter': (it) => (it.leftovers[1].queue = 'tracking.mail.dead'),
    'an unanswered one is no dead letter': (it) => it.leftovers.pop(),
    'an unanswered one did not get all its attempts': (it) => (it.leftovers[2].attempts = 1),
    'the run has no silent receiver': (it) => (it.changes.at(-1).receiver = 'refused'),
  },
  'doubled history entries': {
    'shipping has one twice': ({ shipments: [{ history }] }) => history.push(history[0]),
    'tracking has one twice': ({ trackings: [{ history }] }) => (history[4] = history[2]),
    'an order has two shipments': (it) => it.shipments.push({ ...it.shipments[0], _id: '' }),
  },
  'history entries that nobody made': {
    'tracking has one': ({ trackings: [{ history }] }) => (history[4] = { version: 4, status: 'Cancelled' }),
    'tracking has had to replace a history': (it) => it.lives[1].output.push('Replaced the history of shipment'),
  },
  'repeats with a new Message-ID': { 'a repeat has one': (it) => it.mails.push({ note: 'first', messageId: 'new' }) },
  'mails that should not have gone': {
    'one tells of no update': (it) => it.mails.push({ messageId: 'new' }),
    'a resync sends one again': (it) =>
      it.witnesses.push({ ...pick(it.witnesses, 'first', 'mail'), traceId: 'resync' }),
    'one is begun after the erasure': (it) => (pick(it.spans, 'doomed', 'mail').startMs = 120_001),
  },
  'false 404s': {
    'a shipment is not found': (it) => (it.lookUps[0].code = 404),
    'a shipment is not found before its erasure': (it) => (it.lookUps[1].code = 404),
  },
  'histories that shipping does not have': {
    'an entry differs': (it) => (it.lookUps[0].history[0].location = 'Elsewhere'),
    'the order is wrong': (it) => it.lookUps[0].history.reverse(),
    'an entry is shown twice': ({ lookUps: [{ history }] }) => history.push(history[1]),
    'the history is empty': (it) => (it.lookUps[0].history = []),
    "an erased shipment showed another's": (it) => (it.lookUps[1].history = it.lookUps[0].history),
  },
  'erased shipments that came back': {
    'a 200 follows a 404': (it) => Object.assign(it.lookUps[3], { code: 200, history: it.lookUps[1].history }),
    'tracking has one at the end': (it) => (it.lastLookUps[0].code = 200),
    'shipping has one at the end': (it) => (it.lastLookUps[1].code = 200),
  },
  'erased values that remain': {
    'Redis has one': (it) => it.marks[0].marks.push(`mark-${ERASED}`),
    'a collection has one': (it) => it.marks[1].marks.push(`mark-${ERASED}`),
    'the search finds nothing at all': (it) => (it.marks = []),
  },
  'wrong webhook outcomes': {
    'two copies are applied': setOutcome(1, 'applied'),
    'none is applied': setOutcome(0, 'duplicate'),
    'a copy is stale': setOutcome(1, 'stale'),
  },
  'failed resyncs': {
    'one gives up, even in an outage': (it) => {
      Object.assign(it.resyncs[0], { code: 1, output: 'RabbitMQ cannot be reached' });
      fault('the way to RabbitMQ', 200_500, 203_000)(it);
    },
    'one only queues its pages': (it) => (it.resyncs[0].output = 'Tracking is not running. Queued 5 shipments.'),
    'none is of all shipments': (it) => (it.resyncs[0].args = [KEPT]),
    'none is run': (it) => (it.resyncs = []),
    'one finds an erased shipment in shipping': (it) => (it.resyncs[0].output = 'Erase it again there.\nResynced'),
  },
  'other dead letters': {
    "a good receiver's mail is one": (it) => it.leftovers.push({ queue: 'tracking.mail.dead', note: 'first' }),
    "a bad receiver's history entry is one": (it) =>
      it.leftovers.push({ queue: 'tracking.history.dead', note: 'refused' }),
  },
  'processes that dropped spans': {
    'a queue overflows in an outage of the endpoint': (it) => {
      it.lives[0].droppedSpans = 1;
      fault(TO_OTLP, 170_000, 190_000)(it);
    },
  },
  'failures to settle': {
    'it takes too long': (it) => (it.settling.tookMs = MAX_SETTLE_MS + 1),
    'a queue never empties': (it) => it.settling.left.push('3 messages in tracking.mail'),
  },
  'wrong answers': { 'a look-up gets a 500': (it) => (it.lookUps[0].code = 500) },
  'crashes and unclean stops': { 'a process ends by itself': (it) => delete it.lives[0].endedBy },
  'processes whose memory grew': {
    'one leaks': leak(0.3),
    'none lives through the load': (it) => it.lives[0].memory.splice(0, 18),
  },
  'broken traces': {
    'a hop is logged in another trace': (it) => (pick(it.witnesses, 'first', 'history').traceId = 'other'),
    'only a resync brought the entry': unlog('first', 'history'),
    'only a resync brought the erasure': unlog('erasure', 'erasure'),
    'tracking drops an event with no erasure': (it) => (pick(it.witnesses, 'first', 'history').verb = 'Dropped'),
    'tracking drops an event before the erasure': (it) => (pick(it.witnesses, 'doomed', 'history').verb = 'Dropped'),
    'a span has the wrong parent': (it) => (pick(it.spans, 'first', 'history').parentId = 'request'),
    'a span is in a trace of its own': (it) => it.spans.push({ ...it.spans[2], traceId: 'other' }),
    "a bad receiver's mail was never tried": unlog('blocking', 'mail'),
    'a look-up has no span': lose('look-up 70000', 'request'),
  },
};

describe.each(Object.keys(DAMAGES))('reports %s', (violation) => {
  test.each(Object.entries(DAMAGES[violation]))('when %s', (_when, damage) => {
    expect(after(damage).found).toEqual([violation]);
  });
});

test('counts a repeated mail and an overtaken one, and allows them', () => {
  const { counts, found } = after((it) => (it.mails[1] = it.mails[2]));
  expect(found).toEqual([]);
  expect(counts).toMatchObject({ 'repeated mails': 1, 'mails overtaken by a newer one': 1 });
});

test('tells which overtaken mails left the outbox together with the newer one', () => {
  const together = (...damages) =>
    after((it) => it.mails.splice(1, 1), ...damages).counts['of them queued together with it, after an outage'];
  expect(together()).toBe(0);
  expect(together((it) => (pick(it.spans, 'first', 'send').endMs = END_MS + 1))).toBe(1);
});

test.each([
  ['a look-up that lags behind', (it) => it.lookUps[0].history.pop()],
  ['a 503', (it) => (it.lookUps[0].code = 503)],
  [
    'a 200 before the erasure has arrived',
    (it) => Object.assign(it.lookUps[2], { code: 200, history: it.lookUps[1].history }),
  ],
  [
    'a lost answer to the scan that was applied',
    (it) => Object.assign(it.changes[1].requests[0], { code: 503, outcome: undefined }),
  ],
  ['a run that has no resyncs to make', (it) => delete it.resyncs],
  ['memory that wavers', leak(0.1)],
])('allows %s', (_what, change) => {
  expect(after(change).found).toEqual([]);
});

test("excuses an erased shipment's event only if the broker had not confirmed it", () => {
  const neverCame = [lose, unlog].map((remove) => remove('doomed', 'history', 'mail'));
  expect(after(...neverCame, lose('doomed', 'send'), (it) => it.mails.shift())).toMatchObject({
    found: [],
    counts: { 'changes erased before their event was sent': 1, 'mails not sent, of erased shipments': 1 },
  });
  expect(after(...neverCame).found).toEqual(['broken traces']);
});

test('reports the time to settle, and what it was spent on', () => {
  expect(after().counts).toMatchObject({ 'seconds to settle': 9, 'of them for 40 mails': 8 });
});

test('a mail is waited for until it is sent or dead, and only a blocked one until it is put off', () => {
  const { changes, witnesses, spans } = faultless();
  const fleet = { spans, witnesses: witnesses.map((one) => (one.hop === 'mail' ? { ...one, ...PUT_OFF } : one)) };
  const hopsLeft = hopCounter(fleet, changes);
  expect(hopsLeft()).toEqual({ mails: 3, 'mails to bad receivers': 2 });

  fleet.witnesses.push(...witnesses.filter(({ hop }) => hop === 'mail'));
  expect(hopsLeft()).toEqual({});
});

test('the recorder keeps each call whose parent is missing or wrong, so that it is judged', () => {
  const { spans, add, close } = spanFolder();
  const call = (spanId, parentId, traceId = 't') => ({ traceId, spanId, parentId, kind: 'client', name: 'find' });
  add([call('sound', 'request'), call('orphan', 'lost'), call('misplaced', 'send'), call('astray', 'request', 'u')]);
  add([
    { traceId: 't', spanId: 'request', kind: 'server' },
    { traceId: 't', spanId: 'send', kind: 'producer' },
  ]);

  expect(close()).toBe(1);
  expect(spans.map(({ spanId }) => spanId).sort()).toEqual(['astray', 'misplaced', 'orphan', 'request', 'send']);
});

describe.each([
  ['request', 'shipping', 'tracking'],
  ['send', 'shipping', 'tracking'],
  ['history', 'tracking', 'shipping'],
  ['mail', 'tracking', 'shipping'],
])('a missing %s span', (span, owner, other) => {
  const BROKEN = ['broken traces'];
  const unflushed = (service) => (it) => (lifeOf(it, service).isUnflushed = true);

  test(`is excused if ${owner} was killed before it sent a later one`, () => {
    expect(after(lose('second', span), kill(owner))).toMatchObject({
      found: [],
      counts: { 'traces with spans that a SIGKILL took': 1 },
    });
    expect(after(lose('second', span)).found).toEqual(BROKEN);
    expect(after(lose('second', span), kill(other)).found).toEqual(BROKEN);
    expect(after(lose('first', span), kill(owner)).found).toEqual(BROKEN);
  });

  test('is not excused by an outage of the endpoint that the process outlived', () => {
    expect(after(lose('first', span), fault(TO_OTLP, 170_000, 190_000)).found).toEqual(BROKEN);
  });

  test(`is excused if ${owner} logged that it stopped before the endpoint was back`, () => {
    const atTheEnd = fault(TO_OTLP, END_MS - 5000, END_MS + 5000);
    expect(after(lose('second', span), atTheEnd, unflushed(owner))).toMatchObject({
      found: [],
      counts: { 'traces with spans that a stop in an OTLP outage took': 1 },
    });
    expect(after(lose('second', span), atTheEnd).found).toEqual(BROKEN);
    expect(after(lose('second', span), atTheEnd, unflushed(other)).found).toEqual(BROKEN);
    expect(after(lose('second', span), fault(TO_OTLP, 170_000, 190_000), unflushed(owner)).found).toEqual(BROKEN);
    expect(after(lose('first', span), atTheEnd, unflushed(owner)).found).toEqual(BROKEN);
  });
});
