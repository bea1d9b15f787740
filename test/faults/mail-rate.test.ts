// A backlog of mail meets a rate limit. The forms that a limit can take are in test/kit/mailer-rate.test.ts.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { eventsOf, publish } from '../support/events.ts';
import { reply } from '../support/mail-server.ts';
import { mail } from '../support/mails.ts';
import { perSecond } from '../support/rate-limit.ts';
import { startSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

const HOUR_MS = 3_600_000;

let system;
beforeAll(async () => void (system = await startSystem()));
afterAll(() => system.close());

async function waitingMail(ageMs, receiverEmail) {
  const { number, events } = eventsOf(['Dispatched'], { receiverEmail });
  const [, event] = events;
  event.time = event.data.occurredAt = new Date(Date.now() - ageMs).toISOString();
  const trace = traceOf(system, await publish(system, event));
  return { number, trace, verdict: async () => (await trace.span('tracking.mail')).attributes['waybill.verdict'] };
}

const verdictsOf = (mails) => Promise.all(mails.map(({ verdict }) => verdict()));

/** Refuses `throttled@example.com` for rate, and counts how often. */
function throttle() {
  const tries = { count: 0 };
  system.smtp.onRecipient = async (address) => {
    if (address !== 'throttled@example.com') return;
    tries.count++;
    throw reply(454, 'Throttling failure');
  };
  return tries;
}

test.each([
  ['two hours', 2],
  ['a long weekend', 90],
])('60 mails that have waited %s all leave at 10 a second, with one span each and no warning', async (_, hours) => {
  const limit = (system.smtp.onRecipient = perSecond(10));
  const earlier = system.tracking.logs().length;
  const mails = await times(60, (at) => waitingMail(hours * HOUR_MS, `receiver${at}@example.com`));

  expect(await verdictsOf(mails)).toEqual(Array(60).fill('done'));
  for (const { number } of mails) expect(system.smtp.about(number)).toHaveLength(1);
  const spans = mails.flatMap(({ trace }) => trace.spans().filter(({ name }) => name === 'smtp send'));
  expect(spans.map(({ error }) => error)).toEqual(Array(60).fill(undefined));
  expect(limit.refusals).toBeGreaterThan(0);
  expect(spans.reduce((sum, { attributes }) => sum + (attributes['waybill.rate_waits'] ?? 0), 0)).toBe(limit.refusals);
  const lines = system.tracking.logs().slice(earlier);
  expect(lines.filter((line) => line.Dependency === 'smtp' || line.Queue === 'tracking.mail')).toEqual([]);
});

test('an erasure ends the wait of a mail', async () => {
  const tries = throttle();
  await (await mail(system)).ended('done');
  const { number, trace, ended } = await mail(system, 'throttled@example.com');
  await until('it is refused', () => tries.count > 0);
  await system.erase(number);

  await ended('done');
  await until('it is skipped', () => trace.logs().some(({ body }) => body.endsWith('the shipment was erased')));
});

test('a stop ends the wait of a mail, which is sent after the start at its first attempt', async () => {
  const tries = throttle();
  await (await mail(system)).ended('done');
  const { number, verdict, ended } = await mail(system, 'throttled@example.com');
  await until('it is refused', () => tries.count > 0);
  expect(await system.tracking.stop()).toBe(0);
  expect(await verdict()).toBe('wait');

  system.smtp.onRecipient = async () => {};
  await system.tracking.start();
  expect((await ended('done')).attributes['waybill.attempt']).toBe(1);
  expect(system.smtp.about(number)).toHaveLength(1);
});

test('a receiver who is always refused for rate has 100 old mails put off, and only the first 16 wait', async () => {
  const tries = throttle();
  const names = Array.from({ length: 125 }, (_, at) => (at % 5 === 0 ? 'good' : 'throttled'));
  const mails = [];
  for (const name of names) mails.push(await waitingMail(90 * HOUR_MS, `${name}@example.com`));

  expect(await verdictsOf(mails)).toEqual(names.map((name) => (name === 'good' ? 'done' : 'later')));
  expect(tries.count).toBeLessThan(100 + 16 * 9);
});

test("a mail keeps its claim through a wait that outlasts the claim's 8 s, so a second instance sends no copy", async () => {
  await (await system.instance('tracking')).start();
  const limit = perSecond(10);
  const { number, events } = eventsOf(['Dispatched'], { receiverEmail: 'last@example.com' });
  let others = 0;
  // It is refused until 100 other mails have passed the limit, which takes 9 s or more.
  system.smtp.onRecipient = async (address) => {
    if (address === 'last@example.com' && others < 100) throw reply(454, 'Throttling failure');
    await limit();
    others++;
  };
  await times(4, async () => (await mail(system)).ended('done'));
  const copies = await times(2, async () => traceOf(system, await publish(system, events[1])));
  const mails = await times(110, (at) => waitingMail(HOUR_MS, `receiver${at}@example.com`));

  expect(await verdictsOf(mails)).toEqual(Array(110).fill('done'));
  for (const trace of copies)
    await trace.span('tracking.mail', (span) => span.attributes['waybill.verdict'] === 'done');
  expect(system.smtp.about(number)).toHaveLength(1);
});
