import { expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { reply } from '../support/mail-server.ts';
import { prepareSystem, startSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

test('SMTP that is silent before the greeting, after MAIL FROM, or on a pooled connection is waited out', async () => {
  await using system = await startSystem({ SMTP_TIMEOUT_MS: '1500', RETRY_DELAYS_MS: '1' });
  const { smtp, proxies } = system;
  const silences = {
    greeting: () => proxies.smtp.stall(),
    sender: () => (smtp.onSender = () => new Promise(() => {})),
    // The mail before has left its connection in the pool.
    pooled: () => proxies.smtp.stall(),
  };

  for (const silence of Object.values(silences)) {
    silence();
    const { number } = await system.create();
    const trace = traceOf(system, await system.update(number, 'Dispatched'));
    await system.tracked(number, 2);
    await trace.span('smtp send', ({ error }) => error);

    smtp.onSender = async () => {};
    proxies.smtp.restore();
    const done = await trace.span('tracking.mail', ({ attributes }) => attributes['waybill.verdict'] === 'done');
    expect(done.attributes['waybill.attempt']).toBe(1);
    expect(smtp.about(number)).toHaveLength(1);
  }
});

test('a 451 is retried and a 550 is dead at once, and neither holds up anybody else', async () => {
  await using system = await startSystem({ RETRY_DELAYS_MS: '100,600000' });
  const answers = { 'busy@example.com': [451], 'full@example.com': [451, 451], 'gone@example.com': [550] };
  system.smtp.onRecipient = async (address) => {
    if (answers[address]?.length) throw reply(answers[address].shift());
  };
  const numbers = {};
  for (const name of ['full', 'gone', 'busy', 'fine']) {
    numbers[name] = (await system.create({ receiverEmail: `${name}@example.com` })).number;
    await system.update(numbers[name], 'Dispatched');
  }

  await Promise.all([system.mailed(numbers.busy), system.mailed(numbers.fine)]);
  for (const number of Object.values(numbers)) await system.tracked(number, 2);
  expect(await system.deadLetters(1)).toMatchObject([{ shipment: numbers.gone, attempts: 1 }]);
  await until('the second retry is logged', () => system.tracking.logs().some(({ DelayMs }) => DelayMs === 600_000));
  expect(system.smtp.mails).toHaveLength(2);
});

test('a mail fails over to the next server, and the first is skipped while it is down', async () => {
  await using system = await prepareSystem();
  const { env } = system.tracking;
  env.SMTP_URL = `${env.SMTP_URL}, smtp://127.0.0.1:${system.smtp.port}`;
  await Promise.all([system.shipping.start(), system.tracking.start()]);
  system.proxies.smtp.refuse();
  const { number } = await system.create();

  async function tries(status) {
    const trace = traceOf(system, await system.update(number, status));
    await trace.span('tracking.mail');
    return trace
      .spans()
      .filter(({ name }) => name === 'smtp send')
      .map(({ error }) => (error ? 'failed' : 'sent'));
  }
  expect(await tries('Dispatched')).toEqual(['failed', 'sent']);
  expect(await tries('Delivered')).toEqual(['sent']);
  expect((await system.tracking.health()).dependencies).toMatchObject({ smtp: 'down', 'smtp-2': 'up' });
});

test('a mail whose claim is lost with its collection, as in a restore, is recorded all the same', async () => {
  await using system = await startSystem();
  const { number } = await system.create();
  system.smtp.onMail = async () => void (await system.mailLedger.deleteMany({}));
  await traceOf(system, await system.update(number, 'Dispatched')).span('tracking.mail');

  const record = await system.mailLedger.findOne({ _id: number });
  expect(record).toMatchObject({ formatVersion: 1, sent: [2], touchedAt: expect.any(Date) });
  expect(record.claim?.owner).toBeUndefined();
});

test('a mail that went just as MongoDB failed is recorded later, not sent again, and its record expires', async () => {
  await using system = await startSystem();
  const { number } = await system.create();
  system.smtp.onMail = async () => system.proxies.mongo.refuse();
  const trace = traceOf(system, await system.update(number, 'Dispatched'));
  await trace.span('update mails', ({ error }) => error);
  system.smtp.onMail = async () => {};
  system.proxies.mongo.restore();

  await trace.span('tracking.mail', ({ attributes }) => attributes['waybill.verdict'] === 'done');
  expect(system.smtp.about(number)).toHaveLength(1);
  expect(await system.mailLedger.findOne()).toMatchObject({ sent: [2], touchedAt: expect.any(Date) });
  expect(await system.mailLedger.indexes()).toContainEqual(
    expect.objectContaining({ key: { touchedAt: 1 }, expireAfterSeconds: 2_592_000 }),
  );
});

test('421, 452 or 530 in answer to the sender is an outage of the server, and uses up no attempt', async () => {
  await using system = await startSystem();
  for (const code of [421, 452, 530]) {
    system.smtp.onSender = () => Promise.reject(reply(code));
    const { number } = await system.create();
    const trace = traceOf(system, await system.update(number, 'Dispatched'));

    expect((await trace.span('tracking.mail')).attributes['waybill.verdict']).toBe('wait');
    system.smtp.onSender = async () => {};
    await system.mailed(number);
  }
});

test('a 421 for one receiver is tried on each server, and uses up attempts like any 4xx', async () => {
  await using system = await prepareSystem({ RETRY_DELAYS_MS: '1' });
  const { env } = system.tracking;
  env.SMTP_URL = `${env.SMTP_URL},${env.SMTP_URL}`;
  await Promise.all([system.shipping.start(), system.tracking.start()]);
  let tries = 0;
  system.smtp.onRecipient = () => (tries++, Promise.reject(reply(421)));
  await system.update((await system.create()).number, 'Dispatched');

  expect(await system.deadLetters(1)).toMatchObject([{ attempts: 2 }]);
  expect(tries).toBe(4);
});

test('a server that takes each mail and never answers gets it once an attempt, not without end', async () => {
  await using system = await startSystem({ SMTP_TIMEOUT_MS: '1500', RETRY_DELAYS_MS: '1' });
  system.smtp.onMail = () => new Promise(() => {});
  const { number } = await system.create();
  await system.update(number, 'Dispatched');

  expect(await system.deadLetters(1)).toMatchObject([{ attempts: 2, error: expect.stringContaining('got no answer') }]);
  expect(system.smtp.about(number)).toHaveLength(2);
});
