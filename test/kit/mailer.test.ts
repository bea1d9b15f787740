import { generateKeyPairSync } from 'node:crypto';
import { Readable } from 'node:stream';
import { simpleParser } from 'mailparser';
import { createTransport } from 'nodemailer';
import { expect, onTestFinished, test, vi } from 'vitest';
import { reply, startMailServer } from '../support/mail-server.ts';
import { MailWithdrawn, smtpMailer } from '../../shared/mail/index.ts';

const from = 'us@shop.example';
const mail = { to: 'ada@example.com', text: 'Hello' };

async function start({ server = {}, login = '', query = '', ...options } = {}) {
  const smtp = await startMailServer(server);
  const url = `smtp://${login}127.0.0.1:${smtp.port}${query}`;
  const mailer = smtpMailer({ urls: [url], from, ...options });
  onTestFinished(() => mailer.stop().then(smtp.close));
  return { smtp, url, mailer, state: mailer.dependencies[0] };
}

test("a mailer needs only its servers and sender, and honours the caller's signal", async () => {
  const { smtp, mailer } = await start();

  await expect(mailer.send({ ...mail, subject: 'Late', signal: AbortSignal.abort() })).rejects.toThrow(MailWithdrawn);
  await mailer.send({ ...mail, subject: 'Wanted' });
  expect(smtp.mails.map(({ subject }) => subject)).toEqual(['Wanted']);
});

test.each([
  ['an image by cid', { attachments: [{ filename: 'logo.png', cid: 'logo', content: Buffer.from([137, 0, 255]) }] }],
  ['text and HTML alone', { text: 'Grüße\r\n.\r\n' }],
  ['an attachment of 1 MB', { attachments: [{ filename: 'a.bin', content: Buffer.alloc(2 ** 20, 7) }] }],
])('a mail with %s is, byte for byte, what nodemailer alone sends', async (_, more) => {
  const received = [];
  const onData = (stream, __, done) =>
    stream.toArray().then((chunks) => {
      received.push(Buffer.concat(chunks).toString());
      done();
    });
  const { url, mailer } = await start({ server: { onData } });
  const fixed = { messageId: '<1@test>', date: new Date(0), baseBoundary: 'fixed' };
  const whole = { ...mail, html: '<img src="cid:logo">', ...fixed, ...more };

  await mailer.send(whole);
  await createTransport(url).sendMail({ from, ...whole });
  expect(received).toHaveLength(2);
  expect(received[0]).toBe(received[1]);
});

test("an attachment's stream goes out as it comes, so that a slow one does not look like a silent server", async () => {
  const begun = Promise.withResolvers();
  let received = '';
  const onData = (stream, _, done) => stream.on('data', (chunk) => begun.resolve((received += chunk))).on('end', done);
  async function* slowly() {
    yield 'First. '.repeat(1000);
    await begun.promise;
    yield 'Last.';
  }
  const { mailer } = await start({ server: { onData } });

  await mailer.send({ ...mail, attachments: [{ filename: 'a.bin', content: Readable.from(slowly()) }] });
  const { attachments } = await simpleParser(received);
  expect(attachments.map(({ content }) => String(content))).toEqual([`${'First. '.repeat(1000)}Last.`]);
});

test('a signed mail too can be withdrawn until the server is ready for it', async () => {
  const { smtp, mailer } = await start();
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const signed = { ...mail, dkim: { domainName: 'shop.example', keySelector: 'one', privateKey: pem } };
  await mailer.send(signed);

  let isWanted = true;
  smtp.onRecipient = async () => void (isWanted = false);
  await expect(mailer.send(signed, () => isWanted)).rejects.toThrow(MailWithdrawn);
  expect(smtp.mails.map(({ headers }) => headers.has('dkim-signature'))).toEqual([true]);
});

test('an `isWanted` that throws fails its own mail, and sends nothing', async () => {
  const { smtp, mailer } = await start();
  const failure = await mailer.send(mail, () => JSON.parse('{')).catch((error) => error);

  expect(failure).toMatchObject({ name: 'MailFailed', cause: { name: 'SyntaxError' } });
  expect(smtp.mails).toEqual([]);
});

test.each([
  ['us@shop.example', '', 'shop.example'],
  ['"Shop @ home" <us@Läden.example>', '', 'xn--lden-loa.example'],
  ['jörg@läden.example', '', 'xn--lden-loa.example'],
  ['us@shop.example', '?name=out.shop.example', 'out.shop.example'],
])('from %s, with the query "%s", the probe and the mail greet as %s', async (sender, query, name) => {
  const names = [];
  function onMailFrom(_, { hostNameAppearsAs }, done) {
    names.push(hostNameAppearsAs);
    done(hostNameAppearsAs === '[127.0.0.1]' ? reply(550, '5.7.1 Helo command rejected') : null);
  }
  const { mailer, state } = await start({ server: { onMailFrom }, from: sender, query });

  await state.check();
  await mailer.send(mail);
  expect(names).toEqual([name, name]);
});

test('readiness that is checked every 5 s logs in once a minute', async () => {
  const { smtp, state } = await start({ login: 'shop:right@' });
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  let second = 0;
  const logins = [];
  smtp.onLogin = async () => void logins.push(second);

  for (; second < 180; second += 5) {
    await state.check();
    vi.advanceTimersByTime(5000);
  }
  expect(logins).toEqual([0, 60, 120]);
});
