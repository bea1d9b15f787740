import { expect, onTestFinished, test } from 'vitest';
import { startMailServer } from '../support/mail-server.ts';
import { MailWithdrawn, smtpMailer } from '../../shared/mail/index.ts';

test("a mailer needs only its servers and sender, and honours the caller's signal", async () => {
  const smtp = await startMailServer();
  const mailer = smtpMailer({ urls: [`smtp://127.0.0.1:${smtp.port}`], from: 'us@shop.example' });
  onTestFinished(() => mailer.stop().then(smtp.close));
  const mail = { to: 'ada@example.com', text: 'Hello' };

  await expect(mailer.send({ ...mail, subject: 'Late', signal: AbortSignal.abort() })).rejects.toThrow(MailWithdrawn);
  await mailer.send({ ...mail, subject: 'Wanted' });
  expect(smtp.mails.map(({ subject }) => subject)).toEqual(['Wanted']);
});
