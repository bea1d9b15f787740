import type { SendMailOptions } from 'nodemailer';
import type { ShipmentEvent } from '../../../shared/contracts/events.ts';
import { html } from '../../../shared/http/html.ts';
import { items, wordsFor } from '../wording.ts';

type Fact = [name: string, value?: string];

/** Users' text goes only into the bodies, never into a header. */
export function statusMail({ id, data }: ShipmentEvent<'shipment.status-updated'>, publicUrl: string): SendMailOptions {
  const { label, sentence, time, note, toCity } = wordsFor(data);
  const { carrier, city, itemCount } = data.shipmentDetails;
  const link = `${publicUrl}/track/${data.number}`;
  const all: Fact[] = [
    ['Shipment', data.number],
    ['Status', label],
    ['Time', time],
    ['Location', data.location],
    ['Note', note],
    ['Carrier', carrier],
    toCity ? [toCity, `${city} (${items(itemCount)})`] : ['Contents', items(itemCount)],
  ];
  const facts = all.filter(([, value]) => value);

  return {
    // As an object, so that nothing in the address is read as a name or a second address.
    to: { name: '', address: data.receiverEmail },
    subject: `Shipment ${data.number}: ${label}`,
    // The same on each attempt, so that a mail client can drop a duplicate.
    messageId: `<${encodeURIComponent(id)}@waybill>`,
    headers: { 'Auto-Submitted': 'auto-generated' },
    text: `${sentence}\n\n${facts.map(textLine).join('\n')}\n\nTrack it: ${link}\n`,
    html: htmlBody(sentence, facts, link),
  };
}

/** A line break in a note or a location could forge a line of ours. */
function textLine([name, value = '']: Fact): string {
  return `${name}: ${value.replace(/[\n-\r\u0085\u2028\u2029]+/g, ' ')}`;
}

// Mail clients drop style sheets, so each element has its own style. A line over 76 characters would have to be encoded.
// oxfmt-ignore
function htmlBody(sentence: string, facts: Fact[], link: string): string {
  const rows = facts.map(([name, value]) => html`
    <tr valign="top">
      <th align="left" width="84"
        style="color:#525d6c;font-weight:normal">${name}</th>
      <td style="white-space:pre-line;
        word-break:break-word"><bdi>${value}</bdi></td>
    </tr>`);
  return html`<!doctype html>
    <html lang="en">
    <head>
      <meta name="viewport" content="width=device-width, initial-scale=1">
    </head>
    <body style="font:16px/1.5 system-ui,sans-serif;color:#1c2430;
      background:#fff;max-width:540px;margin:24px">
      <h1 style="font-size:24px;
        line-height:1.25">${sentence}</h1>
      <table cellpadding="4" style="font:inherit;margin:0 -6px 20px">${rows}
      </table>
      <a href="${link}"
        style="display:inline-block;background:#1558b0;color:#fff;
        padding:12px 20px;border-radius:6px;
        text-decoration:none">Track your shipment</a>
    </body>
    </html>`.text;
}
