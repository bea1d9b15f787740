import { once } from 'node:events';
import { SMTPServer } from 'smtp-server';
import { expect, onTestFinished, test, vi } from 'vitest';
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

test('refused logins back off to one a minute', async () => {
  let second = 0;
  const logins = [];
  const onAuth = (_, __, done) => (logins.push(second), done(new Error('Bad credentials')));
  const smtp = new SMTPServer({ disabledCommands: ['STARTTLS'], disableReverseLookup: true, closeTimeout: 10, onAuth });
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => second * 1000);
  onTestFinished(() => (clock.mockRestore(), smtp.close()));
  const server = new SmtpServer('smtp', `smtp://shop:wrong@127.0.0.1:${smtp.server.address().port}`, OPTIONS);

  for (; second < 240; second++) {
    await server.state.check();
    await expect(server.send({})).rejects.toThrow('The server refuses our login (535)');
  }
  expect(logins).toEqual([0, 5, 25, 85, 145, 205]);
});
