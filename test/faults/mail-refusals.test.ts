// Mail servers that refuse us, or limit us. The replies of each provider are in smtp-refusal.test.ts.
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { reply, startMailServer } from '../support/mail-server.ts';
import { endWait, mail, mailOf } from '../support/mails.ts';
import { prepareSystem, startSystem } from '../support/system.ts';

const accept = async () => {};
const withLogin = (url) => url.replace('//', '//shop:hunter2@');
const changesOf = ({ tracking }, name = 'smtp') =>
  tracking
    .logs()
    .flatMap((line) => (line.Dependency === name && /is (down|back)/.exec(JSON.stringify(line))?.[1]) || []);

describe('with one server', () => {
  let system;
  beforeAll(async () => void (system = await startSystem()));
  afterEach(() => void Object.assign(system.smtp, { onSender: accept, onRecipient: accept, onMail: accept }));
  afterAll(() => system.close());

  test('while our sender is refused, all mail waits in order, health says why, and none is skipped', async () => {
    const earlier = changesOf(system).length;
    let refusals = 0;
    system.smtp.onSender = () => (refusals++, Promise.reject(reply(550, '5.7.1 sender is not verified')));
    const first = await mail(system);
    const mails = [
      first,
      await mailOf(system, first.number, 'InTransit'),
      await mailOf(system, first.number, 'Delivered'),
    ];
    expect(await first.verdict()).toBe('wait');

    await until('the server was probed twice', async () => {
      const { status, dependencies, reasons } = await system.tracking.health();
      expect([status, dependencies.smtp]).toEqual(['degraded', 'down']);
      expect(reasons).toEqual({ smtp: 'The server refuses our sender address (550 5.7.1)' });
      return refusals > 2;
    });
    system.smtp.onSender = accept;

    for (const { ended } of mails) expect((await ended('done')).attributes['waybill.attempt']).toBe(1);
    const subjects = system.smtp.about(first.number).map(({ subject }) => subject.split(': ')[1]);
    expect(subjects).toEqual(['Dispatched', 'In transit', 'Delivered']);
    expect(changesOf(system).slice(earlier)).toEqual(['down', 'back']);
  });

  test.each([
    ['onRecipient', 454, 'Throttling failure', 'The server limits our sending rate (454)'],
    ['onMail', 550, '5.4.5 Daily sending quota exceeded', 'Our sending quota is used up (550 5.4.5)'],
  ])(
    '%s %i %s: mail is put off, health says why, and it leaves once that is mended',
    async (step, code, text, reason) => {
      const earlier = changesOf(system).length;
      system.smtp[step] = () => Promise.reject(reply(code, text));
      const mails = await times(3, () => mail(system));
      for (const { verdict } of mails) expect(await verdict()).toBe('later');
      const { status, dependencies, reasons } = await system.tracking.health();
      expect([status, dependencies.smtp, reasons]).toEqual(['degraded', 'down', { smtp: reason }]);

      system.smtp[step] = accept;
      const isSent = ({ trace }) => trace.logs().some(({ body }) => body.startsWith('Sent'));
      await until('all are sent', async () => (await endWait(system), mails.every(isSent)));
      for (const { ended } of mails) expect((await ended('done')).attributes['waybill.attempt']).toBe(1);
      expect(await system.tracking.health()).not.toHaveProperty('reasons');
      expect(changesOf(system).slice(earlier)).toEqual(['down', 'back']);
    },
  );

  test.each([
    [550, '5.1.1 User unknown', 'dead'],
    [452, '4.2.2 Over quota', 'retry'],
    [550, 'Refused', 'dead'],
  ])("%i %s is the mail's own, whatever its address says", async (code, text, verdict) => {
    const earlier = changesOf(system);
    system.smtp.onRecipient = (address) => Promise.reject(reply(code, `${text}: ${address}`));
    const refused = await mail(system, 'sender-throttled@relay.example');

    expect(await refused.verdict()).toBe(verdict);
    await refused.ended('dead');
    expect(changesOf(system)).toEqual(earlier);
  });

  test("a shipment's newer mail overtakes one that is put off, which is then skipped", async () => {
    system.smtp.onRecipient = () => Promise.reject(reply(554, '5.7.1 Relay access denied'));
    const older = await mail(system);
    expect(await older.verdict()).toBe('later');
    system.smtp.onRecipient = accept;
    expect(await (await mailOf(system, older.number, 'Delivered')).verdict()).toBe('done');

    const isSkipped = () => older.trace.logs().some(({ body }) => body.includes('overtaken'));
    await until('the older one is skipped', async () => (await endWait(system), isSkipped()));
    expect(system.smtp.about(older.number)).toMatchObject([{ subject: expect.stringContaining('Delivered') }]);
  });
});

test.each(['onSender', 'onRecipient'])(
  'the second server sends what the first refuses us (%s), until the first is mended',
  async (step) => {
    await using system = await prepareSystem();
    await using cleanUp = new AsyncDisposableStack();
    const second = cleanUp.adopt(await startMailServer(), (server) => server.close());
    system.tracking.env.SMTP_URL += `,smtp://127.0.0.1:${second.port}`;
    await Promise.all([system.shipping.start(), system.tracking.start()]);

    system.smtp[step] = () => Promise.reject(reply(550, '5.7.1 sender is not verified'));
    const { number, verdict } = await mail(system);
    expect(await verdict()).toBe('done');
    expect(second.about(number)).toHaveLength(1);
    expect((await system.tracking.health()).dependencies).toMatchObject({ smtp: 'down', 'smtp-2': 'up' });

    system.smtp[step] = accept;
    await until(
      'the first sends again',
      async () => (await (await mail(system)).verdict()) && system.smtp.mails.length,
    );
    expect(changesOf(system)).toEqual(['down', 'back']);
  },
);

test('a wrong password is tried once, however many mails and probes ask, and again after a pause', async () => {
  await using system = await prepareSystem();
  const { smtp, shipping, tracking } = system;
  tracking.env.SMTP_URL = withLogin(tracking.env.SMTP_URL);
  const logins = [];
  smtp.onLogin = () => (logins.push(performance.now()), Promise.reject(reply(535, '5.7.8 Bad credentials')));
  await shipping.start();
  const mails = await times(16, () => mail(system));
  for (const { trace } of mails) await trace.span('send shipments');
  await tracking.start('degraded');
  for (const { verdict } of mails) expect(await verdict()).toBe('wait');
  expect((await tracking.health()).reasons).toEqual({ smtp: 'The server refuses our login (535 5.7.8)' });

  smtp.onLogin = async () => void logins.push(performance.now());
  await tracking.is('ready');
  expect(logins[1] - logins[0]).toBeGreaterThanOrEqual(5000);
  for (const { ended } of mails) expect((await ended('done')).attributes['waybill.attempt']).toBe(1);
  expect(tracking.output.join()).toContain('add ?requireTLS=true');
  expect(tracking.output.join()).not.toContain('hunter2');
});

test('with requireTLS, a server without STARTTLS gets no password, and there is no warning', async () => {
  await using system = await prepareSystem();
  const { smtp, tracking } = system;
  tracking.env.SMTP_URL = `${withLogin(tracking.env.SMTP_URL)}?requireTLS=true`;
  const passwords = [];
  smtp.onLogin = async (password) => void passwords.push(password);
  await tracking.start('degraded');

  expect(passwords).toEqual([]);
  expect(tracking.output.join()).not.toContain('requireTLS');
});

test('SMTP_MAX_CONNECTIONS holds for mails and probes, and the wait for a connection has no timeout', async () => {
  await using cleanUp = new AsyncDisposableStack();
  const smtp = cleanUp.adopt(await startMailServer({ maxClients: 2 }), (server) => server.close());
  // The last of 16 mails waits 7 × 500 ms, which is longer than a whole try may take.
  smtp.onMail = () => new Promise((resolve) => setTimeout(resolve, 500));
  const SMTP_URL = `smtp://127.0.0.1:${smtp.port}`;
  await using system = await startSystem({ SMTP_URL, SMTP_MAX_CONNECTIONS: '2', SMTP_TIMEOUT_MS: '1000' });

  for (const { verdict } of await times(16, () => mail(system))) expect(await verdict()).toBe('done');
  // Both connections are idle in the pool now, and a probe is due.
  expect((await system.tracking.health()).status).toBe('ready');
  expect(await (await mail(system)).verdict()).toBe('done');
  expect(smtp.mails).toHaveLength(17);
  expect(changesOf(system)).toEqual([]);
});
