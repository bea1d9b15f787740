import { runInNewContext } from 'node:vm';
import { MongoServerError } from 'mongodb';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { describeError, errorType, stackOf } from './errors.ts';

const error = (message, fields) => Object.assign(new Error(message), fields);
const caused = (cause) => new Error('Not saved', { cause });
const thrownBy = (work) => Promise.try(work).catch((thrown) => thrown);

test("a cause gives its type, message and code, and its frames follow the error's own", () => {
  const readCoupon = () => Object.assign(new RangeError('No such coupon'), { code: 'E_COUPON' });
  const placeOrder = (cause) => new Error('Not placed', { cause });
  const outer = placeOrder(readCoupon());

  expect(describeError(outer)).toBe('Not placed: RangeError: No such coupon (E_COUPON)');
  expect(stackOf(outer)).toMatch(/^ {4}at placeOrder .*\nCaused by: RangeError: No such .*\n {4}at readCoupon /s);
});

test('Promise.any gives its inner errors, with their causes and frames', async () => {
  const askFirst = () => Promise.reject(caused(new TypeError('one')));
  const all = await thrownBy(() => Promise.any([askFirst(), Promise.reject('two')]));

  expect(describeError(all)).toBe('AggregateError: All promises were rejected [Not saved: TypeError: one; two]');
  expect(stackOf(all)).toContain('at askFirst');
});

const reply = { status: 429, data: 'MARKER', headers: { cookie: 'MARKER' } };

test.each([
  ['a status', caused({ status: 429, message: 'MARKER', body: 'MARKER' }), 'Not saved: status 429'],
  ['a Response', caused(new Response('MARKER', { status: 503 })), 'Not saved: status 503'],
  ['a code', caused({ code: 'E_QUOTA', name: 'MARKER' }), 'Not saved: E_QUOTA'],
  ['an object with a message', { message: 'Sold out', code: 7 }, 'Sold out (7)'],
  ['an object with no prototype', Object.create(null), 'An object'],
  [
    "an HTTP client's error",
    error('MARKER', { name: 'AxiosError', code: 'ERR_BAD_REQUEST', response: reply, config: reply }),
    'AxiosError ERR_BAD_REQUEST status 429',
  ],
  ['a code that the message has', error('connect ECONNREFUSED', { code: 'ECONNREFUSED' }), 'connect ECONNREFUSED'],
  ['no message', error('', { code: 'EPIPE' }), 'EPIPE'],
  ['another realm', runInNewContext('new TypeError("far", { cause: new Error("away") })'), 'TypeError: far: away'],
  ['a failed disposal', new SuppressedError(new Error('close'), new Error('use')), 'SuppressedError [close; use]'],
  ['many members', new AggregateError([1, 2, 3, 4, 5, 6, 7], ''), 'AggregateError [1; 2; 3; 4; 5; 2 more]'],
])('%s is described', (_, thrown, expected) => {
  expect(describeError(thrown)).toBe(expected);
});

test('an error that is its own cause, or its own member, is given once', () => {
  const own = new Error('Again');
  own.cause = caused(own);
  expect(describeError(own)).toBe('Again: Not saved');
  own.cause = own;
  expect(describeError(own)).toBe('Again');
});

test('a long message leaves room for its cause, and an endless chain is cut', () => {
  const endless = () => Object.defineProperty(new Error('word '.repeat(1e4)), 'cause', { get: endless });
  expect(describeError(new Error('word '.repeat(1e5), { cause: new Error('the root') }))).toMatch(/…: the root$/);
  expect(describeError(endless()).length).toBeLessThan(5000);
  expect(stackOf(endless()).length).toBeLessThan(16_000);
});

test.each([
  ['SMTP', () => error('550 MARKER\n    at MARKER', { responseCode: 550, command: 'DATA' }), 'SMTP 550 at DATA'],
  ['MongoDB', () => new MongoServerError({ code: 121, errmsg: 'Bad MARKER' }), 'MongoServerError 121'],
  ['PostgreSQL', () => error('invalid input: "MARKER"', { severity: 'ERROR', code: '22P02' }), 'Error 22P02'],
  ['JSON', () => JSON.parse('MARKER'), 'SyntaxError'],
  ['JSON in another realm', () => runInNewContext('JSON.parse("MARKER")'), 'SyntaxError'],
  ['a parser that extends SyntaxError', () => Object.assign(new SyntaxError('MARKER'), { name: 'BadRow' }), 'BadRow'],
  ['zod', () => z.strictObject({}).parse({ MARKER: 1 }), 'ZodError'],
])('an error of %s gives only its codes, at any depth', async (_, make, codes) => {
  const inner = await thrownBy(make);
  const repeating = new Error(`Failed with ${inner.message}`, { cause: inner });
  // As nodemailer does, after the stack was taken.
  const changed = Object.assign(await thrownBy(make), { message: 'Later MARKER' });
  const beside = new AggregateError([inner, repeating]);

  for (const outer of [inner, changed, repeating, beside, caused(new AggregateError([caused(inner)]))]) {
    expect(describeError(outer)).toContain(codes);
    expect(describeError(outer) + stackOf(outer)).not.toContain('MARKER');
  }
});

test('a secret in an inner message, a code or a frame is removed', () => {
  const inner = error('No amqp://user:MARKER@broker', { code: 'token=MARKER' });
  inner.stack += '\n    at load (https://user:MARKER@example.com/a.js:1:1)';
  const outer = caused(new AggregateError([inner]));

  expect(stackOf(outer)).toContain('at load (https://example.com/a.js:1:1)');
  expect(describeError(outer) + stackOf(outer) + errorType(inner)).not.toContain('MARKER');
});
