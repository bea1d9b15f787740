import type { RequestListener } from 'node:http';
import type { ParsedMail } from 'mailparser';
import { html } from '../../../shared/http/html.ts';
import { apiReply } from './api.ts';

export interface Mail {
  id: string;
  source: Buffer;
  parsed: ParsedMail;
}

/** A mail is a page of its own, so its links work. It can run no script and load nothing. */
const POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'none'";

/** Without Express, because the inbox starts while a fresh clone still installs its packages. */
export function inboxPages(mails: Mail[]): RequestListener {
  return (request, response) => {
    function send(type: string, body: string | Buffer, status: number = 200): void {
      response.writeHead(status, { 'content-type': `${type}; charset=utf-8`, 'content-security-policy': POLICY });
      response.end(body);
    }

    const url = URL.parse(request.url ?? '', 'http://localhost');
    const mail = mails.find(({ id }) => id === url?.searchParams.get('id'));
    const reply = url && apiReply(mails, url);
    if (url?.pathname === '/') send('text/html', listPage(mails));
    else if (url?.pathname === '/mail' && mail) send('text/html', mail.parsed.html || mail.parsed.textAsHtml || '');
    else if (url?.pathname === '/source' && mail) send('text/plain', mail.source);
    else if (reply) send('application/json', JSON.stringify(reply));
    else send('text/plain', 'Not found', 404);
  };
}

function listPage(mails: Mail[]): string {
  const rows = mails.map(({ id, parsed: { subject, to, date } }) => {
    const receivers = [to ?? []].flat().map(({ text }) => text);
    return html`<li>
      <a href="/mail?id=${id}">${subject || 'No subject'}</a>
      <p>To <bdi>${receivers.join(', ')}</bdi> · ${date?.toUTCString()} · <a href="/source?id=${id}">Source</a></p>
    </li>`;
  });
  return html`<!doctype html>
    <html lang="en">
      <head>
        <title>Inbox</title>
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <style>
          body {
            font: 16px/1.5 system-ui;
            margin: 24px;
            overflow-wrap: anywhere;
          }
          li p {
            margin: 0 0 12px;
            font-size: 14px;
          }
        </style>
      </head>
      <body>
        <main>
          <h1>Inbox</h1>
          <p>Reload to see new mail. With mailpit or micromamba on the PATH, the next start has Mailpit here.</p>
          <ul>
            ${rows}
          </ul>
        </main>
      </body>
    </html>`.text;
}
