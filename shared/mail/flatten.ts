// nodemailer sends each part of a mail through several streams. For a short mail those cost far more than its text does.
import type { SendMailOptions } from 'nodemailer';
import type MimeNode from 'nodemailer/lib/mime-node';
import { encode, wrap } from 'nodemailer/lib/qp';

/** A mail of a text and its HTML as one string, by nodemailer's own headers and encoder. Nothing for any other mail. */
export function flatten(message: MimeNode, { text, html, dkim, encoding }: SendMailOptions): string | undefined {
  const hasTwoParts = message.getHeader('Content-Type') === 'multipart/alternative' && message.childNodes.length === 2;
  if (!hasTwoParts || dkim || encoding || typeof text !== 'string' || typeof html !== 'string' || !text || !html)
    return undefined;
  const headers = message.buildHeaders();
  const part = (type: string, content: string): string =>
    `--${message.boundary}\r\nContent-Type: ${type}; charset=utf-8\r\n` +
    `Content-Transfer-Encoding: quoted-printable\r\n\r\n${wrap(encode(content))}\r\n`;
  return `${headers}\r\n\r\n${part('text/plain', text)}${part('text/html', html)}--${message.boundary}--\r\n`;
}
