// A rate limit is met by slowing down. These tests mostly wait, so they run together.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, test } from 'vitest';
import { PerhapsUnavailable, Unavailable } from '../../shared/health/dependency.ts';
import { MailWithdrawn, smtpMailer } from '../../shared/mail/index.ts';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { reply, startMailServer } from '../support/mail-server.ts';
import { perSecond } from '../support/rate-limit.ts';

const to = (name) => ({ to: `${name}@example.com`, text: 'Hello' });

async function start({ onTestFinished }, ...serverOptions) {
  const servers = await Promise.all((serverOptions.length > 0 ? serverOptions : [{}]).map(startMailServer));
  const mailer = smtpMailer({ urls: servers.map(({ port }) => `smtp://127.0.0.1:${port}`), from: 'us@shop.example' });
  onTestFinished(() => mailer.stop().then(() => Promise.all(servers.map(({ close }) => close()))));
  return { mailer, servers, smtp: servers[0], state: mailer.dependencies[0] };
}

/** Sends 16 at a time, as tracking does. Gives what became of each mail, and whether the first server was ever down. */
async function sendAll(mailer, names) {
  const outcomes = [];
  let wasDown = false;
  const queue = names.entries();
  await times(16, async () => {
    for (const [at, name] of queue) {
      outcomes[at] = await mailer.send(to(name)).then(
        () => 'sent',
        (error) => (error instanceof PerhapsUnavailable ? 'put off' : String(error)),
      );
      wasDown ||= !mailer.dependencies[0].isUp;
    }
  });
  return { outcomes, wasDown };
}

const receivers = (count) => Array.from({ length: count }, (_, at) => `receiver${at}`);
const allSent = (count) => ({ outcomes: Array(count).fill('sent'), wasDown: false });

function throttle(smtp, others = async () => {}) {
  const tries = { count: 0 };
  smtp.onRecipient = async (address) => {
    if (!address.startsWith('throttled')) return others();
    tries.count++;
    throw reply(454, 'Throttling failure');
  };
  return tries;
}

function refuseOnce(smtp) {
  const tries = { count: 0 };
  smtp.onMail = async () => {
    if (tries.count++ === 0) throw reply(454, 'Throttling failure');
  };
  return tries;
}

describe.concurrent('a rate limit', () => {
  test.for([
    ['onSender', 421, '4.7.0 Try again later, closing connection'],
    ['onSender', 450, '4.7.1 Error: too much mail from 192.0.2.1'],
    ['onRecipient', 451, '4.7.1 Ratelimit exceeded'],
    ['onRecipient', 421, '4.4.2 Message submission rate for this client has exceeded the configured limit'],
    ['onRecipient', 452, '4.5.3 Too many messages, slow down'],
    ['onRecipient', 451, '4.7.1 Sender rate limit exceeded'],
    ['onRecipient', 450, '4.7.1 <ada@example.com>: Sender address rejected: Rate limit reached'],
    ['onMail', 454, 'Throttling failure: Maximum sending rate exceeded'],
  ])('at %s, as %i %s, costs no mail its turn', async ([step, code, text], context) => {
    const { smtp, mailer } = await start(context);
    const limit = (smtp[step] = perSecond(10, code, text));

    context.expect(await sendAll(mailer, receivers(30))).toEqual(allSent(30));
    context.expect(limit.refusals).toBeGreaterThan(0);
  });

  test('on new connections does the same', async (context) => {
    const limit = perSecond(2, 421, '4.7.0 Too many connections');
    const { mailer } = await start(context, { onConnect: (_, done) => limit().then(() => done(), done) });

    context.expect(await sendAll(mailer, receivers(30))).toEqual(allSent(30));
    context.expect(limit.refusals).toBeGreaterThan(0);
  });

  test('of one a second does the same', async (context) => {
    const { smtp, mailer } = await start(context);
    smtp.onRecipient = perSecond(1);

    context.expect(await sendAll(mailer, receivers(10))).toEqual(allSent(10));
  });

  test('on the first server sends the rest to the second, and neither is down', async (context) => {
    const { servers, mailer } = await start(context, {}, {});
    for (const smtp of servers) smtp.onRecipient = perSecond(5);

    context.expect(await sendAll(mailer, receivers(30))).toEqual(allSent(30));
    for (const { mails } of servers) context.expect(mails.length).toBeGreaterThanOrEqual(5);
  });

  test('is waited out on the first server while the second is down', async (context) => {
    const { servers, mailer } = await start(context, {}, {});
    servers[0].onRecipient = perSecond(5);
    servers[1].onSender = () => Promise.reject(reply(550, 'Sender is not verified'));
    await mailer.dependencies[1].check();

    context.expect(await sendAll(mailer, receivers(16))).toEqual(allSent(16));
  });

  test('puts a mail off at once if the server has taken no other', async (context) => {
    const { smtp, mailer, state } = await start(context);
    const tries = throttle(smtp);

    await context.expect(mailer.send(to('throttled'))).rejects.toThrow(PerhapsUnavailable);
    context.expect([tries.count, state.reason]).toEqual([1, 'The server limits our sending rate (454)']);
  });

  test('on one receiver is tried a few times while other mail leaves, and then once a mail', async (context) => {
    const { smtp, mailer, state } = await start(context);
    const tries = throttle(smtp);
    await mailer.send(to('good'));

    const outcome = mailer.send(to('throttled')).catch((error) => error);
    while (!(await Promise.race([outcome, sleep(200)]))) await mailer.send(to('good'));
    context.expect(await outcome).toBeInstanceOf(PerhapsUnavailable);
    context.expect(tries.count).toBeGreaterThan(1);
    context.expect(tries.count).toBeLessThan(10);

    tries.count = 0;
    await context.expect(mailer.send(to('throttled'))).rejects.toThrow(PerhapsUnavailable);
    context.expect([tries.count, state.isUp]).toEqual([1, true]);
  });

  test('on one receiver, beside a limit on all, puts off only that receiver', async (context) => {
    const { smtp, mailer } = await start(context);
    const tries = throttle(smtp, perSecond(10));
    const names = receivers(200).map((name, at) => (at % 5 === 0 ? name : 'throttled'));

    const { outcomes } = await sendAll(mailer, names);
    context.expect(outcomes).toEqual(names.map((name) => (name === 'throttled' ? 'put off' : 'sent')));
    context.expect(tries.count).toBeLessThan(2 * 160);
  });

  test('on many receivers does not stop the others from waiting out a limit on all', async (context) => {
    const { smtp, mailer } = await start(context);
    throttle(smtp, perSecond(10));
    await mailer.send(to('good'));
    await times(20, (at) => mailer.send(to(`throttled${at}`)).catch(String));
    await mailer.send(to('good'));

    context.expect((await sendAll(mailer, receivers(40))).outcomes).toEqual(allSent(40).outcomes);
  });

  test.for([[{ attachments: null }], [{ attachments: { content: 'Label' } }], [{ icalEvent: Buffer.from('BEGIN') }]])(
    'is waited out by a mail with %j',
    async ([odd], context) => {
      const { smtp, mailer } = await start(context);
      await mailer.send(to('good'));
      const tries = refuseOnce(smtp);

      await mailer.send({ ...to('ada'), ...odd });
      context.expect(tries.count).toBe(2);
    },
  );

  test.for([
    ['an attachment', (content) => ({ attachments: [{ filename: 'label.txt', content }] })],
    ['its HTML', (html) => ({ html })],
    ['the content of its text', (content) => ({ text: { content } })],
    ['an alternative', (content) => ({ alternatives: [{ contentType: 'text/markdown', content }] })],
  ])('puts off a mail that has %s as a stream, which cannot be read twice', async ([, partOf], context) => {
    const { smtp, mailer } = await start(context);
    await mailer.send(to('good'));
    const tries = refuseOnce(smtp);

    const mail = { ...to('ada'), ...partOf(Readable.from(['Kettle'])) };
    await context.expect(mailer.send(mail)).rejects.toThrow(PerhapsUnavailable);
    context.expect(tries.count).toBe(1);
  });

  test.for([
    ['is withdrawn', MailWithdrawn, (mail) => (mail.isWanted = false)],
    ['has its signal aborted', MailWithdrawn, (mail) => mail.controller.abort()],
    ['meets a stop', Unavailable, (_, mailer) => mailer.drain()],
  ])('is no longer waited for by a mail that %s', async ([, errorClass, end], context) => {
    const { smtp, mailer } = await start(context);
    const tries = throttle(smtp);
    await mailer.send(to('good'));
    const mail = { isWanted: true, controller: new AbortController() };
    const options = { ...to('throttled'), signal: mail.controller.signal };
    const outcome = mailer.send(options, () => mail.isWanted).catch((error) => error);

    await until('it is refused', () => tries.count > 0);
    await end(mail, mailer);
    const before = tries.count;
    context.expect((await outcome).constructor).toBe(errorClass);
    context.expect(tries.count - before).toBeLessThan(2);
  });
});

test('5,000 mails pass a rate limit, none put off, and with fewer refusals than mails', async (context) => {
  const { smtp, mailer } = await start(context);
  const limit = (smtp.onRecipient = perSecond(100));

  context.expect(await sendAll(mailer, receivers(5000))).toEqual(allSent(5000));
  context.expect(limit.refusals).toBeLessThan(5000);
});
