// As much of Mailpit's API as it takes to find a mail and read it.
import type { Mail } from './pages.ts';

/** The reply to a GET of this address, or nothing if there is no such route or mail. */
export function apiReply(mails: Mail[], { pathname, searchParams }: URL): object | undefined {
  if (pathname === '/api/v1/messages') return { messages: mails.map(summaryOf) };
  if (pathname === '/api/v1/search') {
    const query = searchParams.get('query') ?? '';
    return { messages: mails.filter((mail) => holds(mail, query)).map(summaryOf) };
  }
  const mail = mails.find(({ id }) => pathname === `/api/v1/message/${id}`);
  return mail && { ...summaryOf(mail), Text: mail.parsed.text ?? '', HTML: mail.parsed.html || '' };
}

function summaryOf({ id, parsed: { subject = '', to = [] } }: Mail) {
  const receivers = [to].flat().flatMap(({ value }) => value);
  return { ID: id, Subject: subject, To: receivers.map(({ name, address }) => ({ Name: name, Address: address })) };
}

function holds(mail: Mail, query: string): boolean {
  const { Subject, To } = summaryOf(mail);
  const text = [Subject, ...To.map(({ Address }) => `to:${Address}`), mail.parsed.text].join('\n');
  return text.toLowerCase().includes(query.toLowerCase());
}
