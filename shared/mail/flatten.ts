// nodemailer sends each part of a mail through several streams. For a short mail those cost far more than its text does.
import * as base64 from 'nodemailer/lib/base64';
import type MimeNode from 'nodemailer/lib/mime-node';
import * as quotedPrintable from 'nodemailer/lib/qp';

/** The whole message, with nodemailer's own headers and encoders. Nothing, if it has an attachment. */
export function flatten(node: MimeNode): string | undefined {
  if (node.filename) return undefined;
  const head = `${node.buildHeaders()}\r\n\r\n`;
  if (typeof node.content === 'string') return head + encode(node.content, node.getTransferEncoding());
  const parts = node.childNodes.map(flatten);
  if (!node.multipart || parts.includes(undefined)) return undefined;
  return `${head}${parts.map((part) => `--${node.boundary}\r\n${part}\r\n`).join('')}--${node.boundary}--\r\n`;
}

function encode(text: string, encoding: string | false): string {
  if (encoding === 'base64') return base64.wrap(base64.encode(text));
  return encoding === 'quoted-printable' ? quotedPrintable.wrap(quotedPrintable.encode(text)) : text;
}
