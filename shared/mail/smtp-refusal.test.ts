import { describe, expect, test } from 'vitest';
import { refusalIsAbout } from './smtp-refusal.ts';

const TO = 'ada@example.com';

// After the replies of SES, SendGrid, Gmail, Microsoft 365, Mailgun, Postfix and Exim.
const REPLIES = {
  sender: [
    '550 5.7.1 sender is not verified',
    '554 Message rejected: Email address is not verified. The following identities failed the check: us@shop.example',
    '550 The from address does not match a verified Sender Identity. Mail cannot be sent until this error is resolved.',
    '554 5.2.0 STOREDRV.Submission.Exception:SendAsDeniedException.MapiExceptionSendAsDenied',
    '550 5.7.60 SMTP; Client does not have permissions to send as this sender',
    '550 5.1.8 Access denied, bad outbound sender',
    '553 5.7.1 <us@shop.example>: Sender address rejected: not owned by user shop',
    '550 5.1.0 <us@shop.example>: Sender address rejected: User unknown in virtual mailbox table',
    '550 Sender verify failed',
    "550-5.7.26 Unauthenticated email from shop.example is not accepted due to\n550 5.7.26 domain's DMARC policy.",
  ],
  account: [
    '530 Authentication required',
    '530 5.7.0 Must issue a STARTTLS command first',
    '554 Message rejected: Sending paused for this account.',
    "554 Access denied: User 'arn:aws:iam::1:user/shop' is not authorized to perform 'ses:SendRawEmail'",
    '421 Domain shop.example is not allowed to send: Please activate your Mailgun account.',
    '554 5.2.0 STOREDRV.Submission.Exception:OutboundSpamException',
    '550 5.7.708 Service unavailable. Access denied, traffic not accepted from this IP.',
    '554 5.7.1 <unknown[192.0.2.1]>: Client host rejected: Access denied',
    '550 5.7.1 Account suspended',
  ],
  quota: [
    '550 5.4.5',
    '554 5.7.1 Account over quota',
    '550 5.7.1 Quota exceeded',
    '550-5.4.5 Daily user sending limit exceeded. For more information on Gmail\n550 5.4.5 sending limits go to',
    '450 4.2.1 Peak SMTP relay limit exceeded for customer.',
    '454 Throttling failure: Daily message quota exceeded',
    '451 Authentication failed: Maximum credits exceeded',
    '554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException',
    '554 5.2.2 mailbox full; STOREDRV.Submission.Exception:QuotaExceededException.MapiExceptionShutoffQuotaExceeded',
    `554 5.7.1 <${TO}>: Recipient address rejected: You have exceeded your quota`,
  ],
  rate: [
    '454 Throttling failure: Maximum sending rate exceeded',
    '454 Refused',
    '432 4.3.2 Concurrent connections limit exceeded.',
    '550 5.2.251 Sender throttled due to continuous mailbox full errors.',
    '421 Too many concurrent SMTP connections',
    '421 4.7.0 Try again later, closing connection.',
    '450 4.7.1 Error: too much mail from 192.0.2.1',
  ],
  relay: [
    `554 5.7.1 <${TO}>: Relay access denied`,
    `454 4.7.1 <${TO}>: Relay access denied`,
    '550 5.7.54 SMTP; Unable to relay recipient in non-accepted domain',
    '550 relay not permitted',
  ],
  busy: ['421 4.3.2 Service shutting down', '452 4.3.1 Insufficient system storage'],
  mail: [
    '550 5.7.1 Mailbox over quota',
    '421 Refused',
    '451 Refused',
    '550 Refused',
    `550 5.1.1 <${TO}>: Recipient address rejected: User unknown in relay recipient table`,
    `550 5.4.1 Recipient address rejected: Access denied.`,
    '550 5.2.1 The email account that you tried to reach is disabled.',
    '552 5.2.2 Quota exceeded (mailbox for user is full)',
    '452-4.2.2 The email account that you tried to reach is over quota.\n452 4.2.2 Please direct the recipient to',
    '552 Quota exceeded',
    '450 4.2.1 The user you are trying to contact is receiving mail at a rate that prevents additional messages',
    '432 4.3.2 STOREDRV.Deliver; recipient thread limit exceeded',
    `450 4.2.0 <${TO}>: Recipient address rejected: Greylisted`,
    '450 4.7.1 <us@shop.example>: Sender address rejected: Greylisted for 5 minutes',
    '421 4.7.0 TLS required for RCPT domain, closing connection.',
    '552 5.3.4 Message size exceeds fixed limit',
    '552 Message is too long.',
    '554 5.7.1 Message rejected as spam, contact the sender',
    '554 Message rejected: Message contains a virus.',
    '550 5.7.1 Refused, see https://help.example/sender-rate-limit',
  ],
};

describe.each(Object.entries(REPLIES))('about the %s', (about, replies) => {
  test.each(replies)('%j', (reply) => {
    for (const step of ['RCPT TO', 'DATA']) expect(refusalIsAbout(step, reply, [TO])).toBe(about);
  });
});

test.each([
  ['550 Refused', 'sender'],
  ['452 4.3.1 Insufficient system storage', 'busy'],
  ['550 5.1.1 User unknown', 'sender'],
  ['550 5.4.5 Daily sending quota exceeded', 'quota'],
  ['552 5.3.4 Message size exceeds fixed limit', 'mail'],
  ['553 5.6.7 Non-ASCII addresses not permitted', 'mail'],
])('%j at MAIL FROM is about the %s', (reply, about) => {
  expect(refusalIsAbout('MAIL FROM', reply, [TO])).toBe(about);
});

test.each([
  'sender@example.com',
  'Throttled@Relay.example',
  'greylist@content.example',
  '"sender address rejected: 5.4.5 daily quota"@example.com',
  '"mailbox is full"@example.com',
  '"see http://x relay"@example.com',
])('the receiver %s sways nothing', (to) => {
  const [name, domain] = to.split('@');
  for (const quoted of [`<${to}>:`, to, to.toUpperCase(), domain, `'${name}'`]) {
    expect(refusalIsAbout('RCPT TO', `550 ${quoted} Refused`, [to])).toBe('mail');
    expect(refusalIsAbout('RCPT TO', `550 ${quoted} Sender address rejected`, [to])).toBe('sender');
    expect(refusalIsAbout('RCPT TO', `554 ${quoted} Relay access denied`, [to])).toBe('relay');
  }
});
