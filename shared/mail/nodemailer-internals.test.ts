import { once } from 'node:events';
import { createTransport } from 'nodemailer';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { SMTPServer } from 'smtp-server';
import { expect, onTestFinished, test, vi } from 'vitest';

const { warn } = vi.hoisted(() => ({ warn: vi.fn() }));
vi.mock('../telemetry/log.ts', () => ({ logger: () => ({ warn }) }));

/** A server that refuses the step `smtp.refuses`, and a probe that has not run yet. */
async function start() {
  vi.resetModules();
  warn.mockClear();
  const { probeSmtp } = await import('./nodemailer-internals.ts');
  const smtp = { steps: [], refuses: 'sender' };
  const answer = (step) => (_, __, done) => {
    smtp.steps.push(step);
    done(step === smtp.refuses ? new Error('Not you') : null, { user: 'shop' });
  };
  const server = new SMTPServer({
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 10,
    onAuth: answer('login'),
    onMailFrom: answer('sender'),
    onRcptTo: answer('receiver'),
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const transport = createTransport({ url: `smtp://shop:right@127.0.0.1:${server.server.address().port}`, pool: true });
  return { smtp, transport, probe: (through = transport) => probeSmtp(through, 'us@shop.example', 10_000) };
}

test('this version of nodemailer lets the probe log in and offer the sender, and no receiver', async () => {
  const { smtp, probe } = await start();
  await expect(probe()).rejects.toMatchObject({ command: 'MAIL FROM', response: '550 Not you' });

  smtp.refuses = undefined;
  await probe();
  expect(smtp.steps).toEqual(['login', 'sender', 'login', 'sender']);
  expect(warn).not.toHaveBeenCalled();
});

function hideSettings(transport) {
  return { verify: () => transport.verify() };
}

function refuseSecondLogin(transport) {
  const { login } = SMTPConnection.prototype;
  const spy = vi.spyOn(SMTPConnection.prototype, 'login').mockImplementation(function (auth, done) {
    if (this.authenticated) return done(new Error('Already logged in'));
    login.call(this, auth, done);
  });
  onTestFinished(() => spy.mockRestore());
  return transport;
}

test.each([hideSettings, refuseSecondLogin])(
  'after an upgrade (%o), it is `verify`, with one warning',
  async (upgrade) => {
    const { smtp, transport, probe } = await start();
    const upgraded = upgrade(transport);

    await probe(upgraded);
    await probe(upgraded);
    smtp.refuses = 'login';
    await expect(probe(upgraded)).rejects.toMatchObject({ code: 'EAUTH' });
    expect(warn).toHaveBeenCalledOnce();
  },
);
