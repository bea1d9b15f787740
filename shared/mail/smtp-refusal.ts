// Whom an SMTP server's refusal is about. Servers give any refusal at any step, and many send no enhanced status code
// (RFC 3463), so the step, the codes and the text all count.
import type { NodemailerError, SendMailOptions } from 'nodemailer';

const REASONS = {
  sender: 'The server refuses our sender address',
  account: 'The server refuses our account or host',
  quota: 'Our sending quota is used up',
  rate: 'The server limits our sending rate',
  relay: 'The server refuses to relay for us',
  busy: 'The server is full or is shutting down',
};

/** `mail` means the receiver or the content. The others are about us or the server. */
export type About = keyof typeof REASONS | 'mail';

const ABOUT_THE_MESSAGE = /^\d+ \d\.(2\.3|3\.4|6\.\d+) |too (large|big)|message size|size limit|smtputf8|non-ascii/;

/** The first that matches decides. */
const RULES: [About, RegExp][] = [
  ['mail', /gr[ae]y-?list/],

  // These come with a code or with words that otherwise mean the receiver.
  // Microsoft 365 says "5.2.2 mailbox full" of the sender's own mailbox, and Postfix "user unknown" of the sender.
  ['quota', /submissionquotaexceeded|submission\.exception:quotaexceeded|relay (sending )?limit/],
  ['quota', /^\d+ \d\.7\.\d+ (?!.*(mailbox|recipient|user|reach)).*quota/],
  ['rate', /sender (throttled|thread limit)|^4(?!.*(daily|hourly|quota)).*(\brate.?(limit|exceeded)|slow down)/],
  ['sender', /sendasdenied|sender address rejected|sender verif/],
  ['account', /outboundspam|client host (rejected|.*blocked)|helo command rejected/],

  ['mail', /^\d+ \d\.(1\.([1-46]|10)|2\.[1-4]|5\.3) /],
  ['mail', ABOUT_THE_MESSAGE],
  ['mail', /mailbox.* (full|quota|disabled)|over quota|(user|recipient) unknown|(unknown|no such) (user|recipient)/],
  ['mail', /trying to contact|tried to reach|rcpt domain|recipient('s)? (thread|account|mailbox)/],
  ['mail', /(for|to) (this|that) (recipient|address|mailbox)|content|virus|(as|like|likely|of) spam/],

  ['quota', /^\d+ 5\.4\.5 |(daily|hourly|monthly|sending|message|account|your)\b.{0,30}quota|credits exceeded/],
  ['quota', /(daily|hourly|monthly|sending)\b.{0,20}limit|(mails|messages) per (hour|day)/],
  ['relay', /relay/],
  ['sender', /^\d+ \d\.(1\.[78]|7\.(2[3-7]|60)) |sender|from:? (address|header)|not verified|\b(spf|dkim|dmarc)\b/],
  ['account', /^53[0458] |^\d+ \d\.7\.([89]|5[07]|70\d) |authenticat|not (authori[sz]ed|allowed) to (send|perform)/],
  ['account', /sending (is )?(paused|suspended|disabled)|sandbox|access denied: user|your account/],
  ['account', /account.{0,20} (suspended|paused|blocked|locked|pending|under review)/],
  ['rate', /^(432|454) |^\d+ 4\.(4\.5|7\.28) |^421 4\.7\.0 |throttl|\brate\b|ratelimit|too (fast|quickly)/],
  ['rate', /too (many|much) .{0,20}(connection|message|mail)|concurrent/],
  ['busy', /^\d+ 4\.3\.[12] |insufficient system storage|shutting down/],
];

/** Nothing, if the error is neither the refusal of a mail nor a rate limit on connections. */
export function aboutOf(error: NodemailerError, { to, cc, bcc }: SendMailOptions): About | undefined {
  const addressesIn = (field: SendMailOptions['to']): string[] =>
    Array.isArray(field) ? field.flatMap(addressesIn) : [typeof field === 'string' ? field : (field?.address ?? '')];
  const receivers = [to, cc, bcc].flatMap(addressesIn).filter(Boolean);
  const about = refusalIsAbout(error.command ?? '', error.response ?? error.message, receivers);
  if (error.code === 'EENVELOPE' || error.code === 'EMESSAGE') return about;
  return about === 'rate' && (error.code === 'EPROTOCOL' || error.code === 'ECONNECTION') ? about : undefined;
}

/** Why a server is down. Anyone can read this in /health/ready, so of the reply it has only the codes. */
export function reasonOf(error: NodemailerError, mail: SendMailOptions): string {
  const about = aboutOf(error, mail);
  const otherwise = error.code === 'EAUTH' ? 'The server refuses our login' : 'The connection fails';
  const reason = about && about !== 'mail' ? REASONS[about] : otherwise;
  const codes = /^\d{3}([ -][45]\.\d{1,3}\.\d{1,3}(?=\s))?/.exec(error.response ?? '')?.[0].replace('-', ' ');
  return codes ? `${reason} (${codes})` : reason;
}

/** `step` is the command that was refused, and `receivers` are the mail's addresses. */
export function refusalIsAbout(step: string, reply: string, receivers: string[]): About {
  const words = wordsOf(reply, receivers);
  const about = RULES.find(([, pattern]) => pattern.test(words))?.[0] ?? 'mail';
  // At this step the server knows no receiver yet, and of the message only its size and encoding.
  return step === 'MAIL FROM' && about === 'mail' && !ABOUT_THE_MESSAGE.test(words) ? 'sender' : about;
}

/** One line in lower case, without the addresses and links that it quotes: quota@example.com is no quota. */
function wordsOf(reply: string, receivers: string[]): string {
  const line = reply
    .toLowerCase()
    .replace(/^(\d+)-/, '$1 ')
    .replace(/\s*\n\d+[ -](\d\.\d+\.\d+ )?/g, ' ')
    .slice(0, 2000);
  const quoted = receivers.flatMap((address) => {
    const at = address.lastIndexOf('@');
    return [address, `"${address.slice(0, at)}"`, `'${address.slice(0, at)}'`, address.slice(at + 1)];
  });
  return quoted
    .filter(Boolean)
    .reduce((text, part) => text.replaceAll(part.toLowerCase(), '@'), `${line} `)
    .replace(/<[^<>]*>|(?<!\S)\S*(@|:\/\/)\S*/g, '');
}
