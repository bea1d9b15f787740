// The user's code may throw anywhere, and a message may hold anything. USER_CODE_SEED picks the messages.
import * as fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { WAYBILL } from '../support/service.ts';
import { prepareSystem } from '../support/system.ts';

const SEED = Number(process.env.USER_CODE_SEED ?? 1);
const VALUES = ['error', 'text', 'undefined', 'null', 'symbol', 'bigint', 'bare', 'revoked'];
const BEFORE_HANDLER = ['refinement', 'async refinement', 'transform', 'subject', 'async subject', 'attributes'];
const IN_HANDLER = ['handler', 'async handler', 'until'];
/** These may be taken or refused, but not both. */
const ODD = ['odd subject', 'odd attributes', 'odd attribute', 'odd result'];
const PLACES = [...BEFORE_HANDLER, 'async attributes', ...IN_HANDLER, 'verdict', ...ODD];

let system, jobs;
let count = 0;
const dead = [];
beforeAll(async () => {
  system = await prepareSystem();
  jobs = await (await system.instance('jobs', {}, [WAYBILL, 'serve', 'test/services/throwing.ts'])).start();
  await system.channel.consume('jobs.dead', (message) => dead.push(message), { noAck: true });
});
afterAll(() => system.close());

function send({ place = 'nowhere', value = 'error', subject = 'a', cents = '1', body, headers, options }) {
  const n = count++;
  const content = Buffer.from(body ?? JSON.stringify({ n, place, value, subject, cents }));
  const event = { specversion: '1.0', id: `${n}`, source: '/test', type: 'job' };
  const named = Object.fromEntries(Object.entries(event).map(([name, text]) => [`cloudEvents_${name}`, text]));
  system.channel.publish('jobs', 'job', content, { ...options, messageId: `${n}`, headers: { ...named, ...headers } });
  return n;
}

const runs = () => jobs.logs().flatMap(({ N }) => N ?? []);
const lettersOf = (n) => dead.filter(({ properties }) => properties.messageId === `${n}`);
const fateOf = (n, ran = runs()) => `${ran.filter((one) => one === n).length} runs, ${lettersOf(n).length} dead`;

async function expectFates(expected: Map<number, string[]>) {
  const wrong = (ran = runs()) => [...expected].filter(([n, fates]) => !fates.includes(fateOf(n, ran)));
  const trouble = () => jobs.output.filter((line) => /is down|Could not settle|Crashed/.test(line));
  await until('each message is settled', () => wrong().length === 0 || trouble().length > 0).catch(() => {});
  expect(trouble()).toEqual([]);
  expect(wrong().map(([n, fates]) => `${n}: ${fateOf(n)}, not ${fates}`)).toEqual([]);
}

const [ONCE, DEAD_AT_ONCE, RETRIED] = ['1 runs, 0 dead', '0 runs, 1 dead', '2 runs, 1 dead'];

function fatesOf({ place, body, isMangled }) {
  if (body) return [DEAD_AT_ONCE];
  if (isMangled || ODD.includes(place)) return [ONCE, DEAD_AT_ONCE, RETRIED];
  if (!place) return [ONCE];
  if (place === 'verdict') return ['1 runs, 1 dead'];
  return IN_HANDLER.includes(place) ? [RETRIED] : [DEAD_AT_ONCE];
}

test('a value that makes a transform throw is one dead letter, and its neighbours run once', async () => {
  const sent = ['1', '2', '12.50', '3', '4', '5'].map((cents) => send({ cents }));

  await expectFates(new Map(sent.map((n, at) => [n, [at === 2 ? DEAD_AT_ONCE : ONCE]])));
  const error = lettersOf(sent[2])[0].properties.headers['waybill-error'];
  expect(error).toContain('SyntaxError');
  expect(error).not.toContain('12.50');
});

test(`among random messages each good one is handled once and in order, and the connection stays (seed ${SEED})`, async () => {
  const subject = fc.constantFrom('a', 'b', 'c');
  const text = fc.oneof(fc.string(), fc.constantFrom('a=%', 'gzip', 'application/cloudevents+json', 'utf-99'));
  const attributes = ['id', 'type', 'time', 'tenantid', 'specversion'].map((one) => `cloudEvents_${one}`);
  const ours = ['waybill-attempts', 'waybill-put-off-at'];
  const name = fc.constantFrom('traceparent', 'tracestate', 'baggage', 'x-death', ...ours, ...attributes);
  const headers = fc.dictionary(name, fc.oneof(text, fc.integer(), fc.constant(null), fc.array(text)));
  const options = fc.record({ contentType: text, contentEncoding: text }, { requiredKeys: [] });
  const random = fc.oneof(
    fc.record({ subject }),
    fc.record({ subject }),
    fc.record({ body: fc.oneof(fc.uint8Array(), fc.json()), options }),
    fc.record({ isMangled: fc.constant(true), headers, options }),
  );
  const faults = PLACES.flatMap((place) => VALUES.map((value) => ({ place, value })));
  const others = await fc.sample(random, { seed: SEED, numRuns: 200 });
  const all = [...faults, ...others];
  const [plan] = await fc.sample(fc.shuffledSubarray(all, { minLength: all.length }), { seed: SEED, numRuns: 1 });

  const sent = plan.map((one) => ({ ...one, n: send(one) }));
  const expected = new Map(sent.map((one) => [one.n, fatesOf(one)]));
  await expectFates(expected);

  // A stop gives back whatever is unacknowledged.
  expect(await jobs.stop()).toBe(0);
  await expectFates(expected);
  expect((await system.channel.checkQueue('jobs')).messageCount).toBe(0);
  const ofA = sent.filter((one) => one.subject === 'a').map(({ n }) => n);
  expect(runs().filter((n) => ofA.includes(n))).toEqual(ofA);
});
