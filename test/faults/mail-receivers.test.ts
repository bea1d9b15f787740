// Whatever a mail server does about one receiver, the others' mail leaves.
import { sample, shuffledSubarray } from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { reply } from '../support/mail-server.ts';
import { endWait, mail, mailOf } from '../support/mails.ts';
import { startSystem } from '../support/system.ts';

const SEED = Number(process.env.SEED ?? 19);
const hang = () => new Promise(() => {});
const refuse = (code, text) => () => Promise.reject(reply(code, text));

/** What the server does about each kind of receiver, at which step, and the first verdict on its mail. */
const BAD = {
  blocked: ['RCPT', refuse(550, '5.7.1 Recipient has blocked this sender'), 'later'],
  relay: ['RCPT', refuse(554, '5.7.1 Relay access denied'), 'later'],
  rate: ['RCPT', refuse(421, '4.7.0 Try again later, closing connection'), 'later'],
  quota: ['DATA', refuse(550, '5.4.5 Daily sending quota exceeded'), 'later'],
  unknown: ['RCPT', refuse(550, '5.1.1 User unknown'), 'dead'],
  spam: ['DATA', refuse(554, '5.7.1 Message rejected as spam'), 'dead'],
  full: ['RCPT', refuse(452, '4.2.2 Over quota'), 'retry'],
  closed: ['RCPT', refuse(421, 'Refused'), 'retry'],
  mute: ['RCPT', hang, 'retry'],
  silent: ['DATA', hang, 'retry'],
};

let system;
beforeAll(async () => {
  system = await startSystem({ SMTP_TIMEOUT_MS: '3000', RETRY_DELAYS_MS: '600000' });
  const answer = async (step, address) => {
    const [badStep, misbehave] = BAD[address.split('@')[0]] ?? [];
    if (step === badStep) await misbehave();
  };
  system.smtp.onRecipient = (address) => answer('RCPT', address);
  system.smtp.onMail = ({ recipients }) => answer('DATA', recipients[0]);
});
afterAll(() => system.close());

const attemptOf = ({ attributes }) => attributes['waybill.attempt'];

async function updates(receiverEmail, count) {
  const { number } = await system.create({ receiverEmail });
  const mails = [];
  for (let at = 0; at < count; at++) mails.push(await mailOf(system, number, { status: 'InTransit', note: `${at}` }));
  return mails;
}

test('a receiver who blocks us has 16 mails put off, which use no attempt, and the next mail leaves', async () => {
  const blocked = await updates('blocked@example.com', 16);
  const good = await mail(system);

  expect(await good.verdict()).toBe('done');
  for (const { verdict } of blocked) expect(await verdict()).toBe('later');

  // Each comes back in its own trace, still at its first attempt.
  const attempts = ({ trace }) => trace.spans().filter(({ name }) => name.endsWith('tracking.mail'));
  await until('all have come back', async () => (await endWait(system), blocked.every((one) => attempts(one)[1])));
  expect(new Set(blocked.flatMap(attempts).map(attemptOf))).toEqual(new Set([1]));
});

test.each(['mute', 'silent'])(
  '16 %s receivers fill every place until they time out, and use attempts',
  async (kind) => {
    const hanging = await times(16, () => mail(system, `${kind}@example.com`));
    const good = await mail(system);

    const [sent, ...failed] = await Promise.all([good.ended('done'), ...hanging.map(({ ended }) => ended('retry'))]);
    expect(attemptOf(sent)).toBe(1);
    for (const { error } of failed) expect(error).toContain('got no answer');
    expect(system.smtp.about(good.number)).toHaveLength(1);
  },
);

test('a shipment with 40 mails to a mute receiver hangs once, and the rest are put off', async () => {
  const mute = await updates('mute@example.com', 40);
  expect(await (await mail(system)).verdict()).toBe('done');

  const verdicts = await Promise.all(mute.map(({ verdict }) => verdict()));
  expect(verdicts).toEqual(['retry', ...Array(39).fill('later')]);
});

test(`among every kind of bad receiver, in random order, each good mail leaves (SEED=${SEED})`, async () => {
  const all = [...Array(30).fill('good'), ...Array(3).fill(Object.keys(BAD)).flat()];
  const [kinds] = await sample(shuffledSubarray(all, { minLength: all.length }), { seed: SEED, numRuns: 1 });
  const mails = [];
  for (const kind of kinds) mails.push(await mail(system, `${kind}@example.com`));

  const verdicts = await Promise.all(mails.map(({ verdict }) => verdict()));
  expect(verdicts).toEqual(kinds.map((kind) => BAD[kind]?.[2] ?? 'done'));
  for (const { number } of mails.filter((_, at) => kinds[at] === 'good'))
    expect(system.smtp.about(number)).toHaveLength(1);
});
