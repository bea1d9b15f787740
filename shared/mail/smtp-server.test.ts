import { once } from 'node:events';
import { SMTPServer } from 'smtp-server';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Unavailable } from '../health/dependency.ts';
import { clientSpan } from '../telemetry/span.ts';
import { SmtpServer } from './smtp-server.ts';

// Its work is not run, so no mail is sent from here.
vi.mock('../telemetry/span.ts', () => ({ clientSpan: vi.fn() }));
const OPTIONS = { from: 'us@shop.example', timeoutMs: 5000, maxConnections: 16 };

test.each([
  ['smtp://mail.example', 587],
  ['smtps://mail.example', 465],
  ['smtp://mail.example:25', 25],
])('the span of %s has the port %i', async (url, port) => {
  await new SmtpServer('smtp', url, OPTIONS).send({});

  expect(vi.mocked(clientSpan).mock.lastCall[1]).toEqual({ 'server.address': 'mail.example', 'server.port': port });
});

async function startServer(options) {
  const smtp = new SMTPServer({
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 10,
    ...options,
  });
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => smtp.close());
  return `127.0.0.1:${smtp.server.address().port}`;
}

test('the probe logs in by the method that the URL names', async () => {
  const onAuth = ({ method }, _, done) => (method === 'LOGIN' ? done(null, { user: 'shop' }) : done(new Error('No')));
  const server = new SmtpServer('smtp', `smtp://shop:right@${await startServer({ onAuth })}?authMethod=LOGIN`, OPTIONS);
  await server.state.check();

  expect(server.state.isUp).toBe(true);
});

test("a refusal that may be one receiver's is forgotten after five minutes", async () => {
  const onRcptTo = (_, __, done) => done(Object.assign(new Error('Relay access denied'), { responseCode: 554 }));
  const server = new SmtpServer('smtp', `smtp://${await startServer({ authOptional: true, onRcptTo })}`, OPTIONS);
  onTestFinished(() => server.close());
  vi.mocked(clientSpan).mockImplementationOnce((_, __, work) => work());
  await expect(server.send({ to: 'ada@example.com', text: 'Hello' }, () => true)).rejects.toThrow(Unavailable);
  await server.state.check();
  expect(server.state.reason).toBe('The server refuses to relay for us (554)');

  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 301_000);
  onTestFinished(() => clock.mockRestore());
  await server.state.check();
  expect(server.state.isUp).toBe(true);
});

test('refused logins back off to one a minute', async () => {
  let second = 0;
  const logins = [];
  const onAuth = (_, __, done) => (logins.push(second), done(new Error('Bad credentials')));
  const address = await startServer({ onAuth });
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => second * 1000);
  onTestFinished(() => clock.mockRestore());
  const server = new SmtpServer('smtp', `smtp://shop:wrong@${address}`, OPTIONS);

  for (; second < 240; second++) {
    await server.state.check();
    await expect(server.send({})).rejects.toThrow('The server refuses our login (535)');
  }
  expect(logins).toEqual([0, 5, 25, 85, 145, 205]);
});
