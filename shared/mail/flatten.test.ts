import { assert, asyncProperty, constantFrom, oneof, string } from 'fast-check';
import { simpleParser } from 'mailparser';
import MailComposer from 'nodemailer/lib/mail-composer';
import { expect, test } from 'vitest';
import { flatten } from './flatten.ts';

const compile = (mail) => new MailComposer({ ...mail, date: new Date(0), messageId: '<1@test>' }).compile();

async function read(message) {
  const { from, to, subject, text, html, headers } = await simpleParser(message);
  return { from, to, subject, text, html, names: [...headers.keys()] };
}

const hostile = constantFrom(
  '\r\n.\r\n',
  '\n--',
  '=?utf-8?q?x?=',
  '\r\nBcc: eve@example.com',
  '=',
  ' \n',
  '\0',
  'x'.repeat(999),
);
const text = string({ unit: oneof(hostile, string({ unit: 'binary' }), string()), minLength: 1 });
const address = constantFrom('ada@example.com', 'jörg@müller.example', '用户@例子.广告', '"ada,eve"@example.com');

test('any text and address read the same as when nodemailer streams the mail', () =>
  assert(
    asyncProperty(text, text, text, address, async (subject, plain, html, to) => {
      const mail = {
        from: 'Läden <us@shop.example>',
        to: { name: '', address: to },
        subject,
        text: `a${plain}`,
        html: `a${html}`,
      };
      expect(await read(flatten(compile(mail), mail))).toEqual(await read(await compile(mail).build()));
    }),
    { seed: 24, numRuns: 150 },
  ));

test.each([
  { attachments: [{ filename: 'a.bin', content: Buffer.from([0, 255]) }] },
  { alternatives: [{ contentType: 'text/markdown', content: '*Text*' }] },
  { raw: 'Subject: Mine\r\n\r\nText' },
  { dkim: { domainName: 'shop.example' } },
  { html: undefined },
])('a mail with %j is left to the streams', (more) => {
  const mail = { text: 'Text', html: '<p>Text</p>', ...more };
  expect(flatten(compile(mail), mail)).toBeUndefined();
});
