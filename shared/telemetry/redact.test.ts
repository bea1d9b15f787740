import { runInNewContext } from 'node:vm';
import { Binary, Decimal128, ObjectId } from 'mongodb';
import { expect, test } from 'vitest';
import { describeError, stackOf } from './errors.ts';
import { addPrivateNames } from './private-names.ts';
import { redactText } from './redact-text.ts';
import { redact, redactAttributes } from './redact.ts';
import { render } from './template.ts';

test.each([
  ['No <ada@example.com> here', 'No <[redacted]> here'],
  ['"ada lovelace"@example.com, 李@例子.中国', '[redacted], [redacted]'],
  ['ada@[192.0.2.1]', '[redacted]'],
  ['/track/ada%40example.com', '/track/[redacted]'],
  ['amqp://user:p@ss@broker.example.com:5672/host', 'amqp://broker.example.com:5672/host'],
  ['token eyJhbGciOi.eyJzdWIi.c2ln', 'token [redacted]'],
  ['Bearer 0123456789abcdefghij', 'Bearer [redacted]'],
  ['zip: 12345, street: 12 Quay Lane, city: Bath', 'zip: [redacted], street: [redacted], city: Bath'],
  ['street=12 Quay Lane City=Bath', 'street=[redacted] City=Bath'],
  ['{"note":["ring twice"],"street":{"$eq":"Quay"}}', '{"note":[redacted],"street":[redacted]}'],
  ['{\\"street\\":\\"12 Quay Lane\\"}', '{\\"street\\":\\"[redacted]\\"}'],
  ['password="!#$%"', 'password="[redacted]"'],
  ['password=hunter(2', 'password=[redacted]'],
  ['password: hunter2', 'password: [redacted]'],
  ['Authorization: Basic YWRhOnB3', 'Authorization: Basic [redacted]'],
  ['order@42 of 96385074', 'order@42 of 96385074'],
])('%s becomes %s', (text, expected) => {
  expect(redactText(text)).toBe(expected);
});

test('a careless log line leaks nothing of a whole order', () => {
  const Order = {
    number: '96385074',
    address: { street: 'MARKER', zip: 'MARKER' },
    receiverEmail: 'MARKER',
    history: [{ status: 'Delivered', note: 'MARKER' }],
  };
  const rendered = render('{@Order} {Flat} {Street} {To}', {
    Order,
    Flat: Order,
    Street: 'MARKER',
    To: 'MARKER@example.com',
  });

  expect(JSON.stringify(rendered)).not.toContain('MARKER');
  expect(rendered.properties.Order).toMatchObject({ number: '96385074', history: [{ status: 'Delivered' }] });
  expect(rendered.properties.Flat).toContain('"number":"96385074"');
});

test('a value that looks like a hole stays text', () => {
  expect(render('Order {OrderId} of {Tenant}', { OrderId: '{Tenant} $&', Tenant: 'acme' }).message).toBe(
    'Order {Tenant} $& of acme',
  );
});

test('what is long, deep or circular is cut', () => {
  const circle = { list: Array(1000).fill(0) };
  circle.self = circle;
  expect(JSON.stringify(redact('', circle)).length).toBeLessThan(1000);
  expect(redactText(`${'x '.repeat(995)}MARKER@example.com`)).not.toContain('MARKER');
});

test("of a server's or a parser's error only the codes are kept", () => {
  const smtp = Object.assign(new Error('MARKER'), { responseCode: 550, command: 'RCPT TO' });
  const mongo = Object.assign(new Error('dup key: MARKER'), {
    name: 'MongoServerError',
    code: 11_000,
    errorResponse: {},
  });

  expect(describeError(new Error('Refused', { cause: smtp }))).toBe('Refused: SMTP 550 at RCPT TO');
  expect(describeError(mongo)).toBe('MongoServerError 11000');
  expect(describeError(new SyntaxError('"MARKER" is not valid JSON'))).toBe('SyntaxError');
  expect(stackOf(new Error('\n    at MARKER'))).toMatch(/^ {4}at (?!.*MARKER)/s);
});

const attribute = (name, value) => {
  const attributes = { [name]: value };
  redactAttributes(attributes);
  return attributes[name];
};

test.each([
  ['compression.gzip', 'on'],
  ['footnote', 'See page 2'],
  ['server.address', 'db.example.com'],
  ['gen_ai.usage.input_tokens', 12],
  ['hasToken', true],
  ['package', 'react@18.2.0'],
  ['packages', ['@scope/ui@1.2.3-beta.next', 'node@20.x', 'express@latest', 'logo@2x.png']],
  ['many', Array.from({ length: 50 }, (_, at) => at)],
  ['error', 'Bad token: expired'],
  ['url.full', 'https://example.com/a?page=2'],
  ['db.query.text', 'SELECT * FROM a JOIN b ON a.email=b.email WHERE email = $1 AND zip=? AND note = NULL'],
  ['db.query.text', `SELECT ${'one_column, '.repeat(500)}id FROM a WHERE kind = 'book'`],
  ['db.query.text', 'SELECT id FROM a WHERE email=lower($1)'],
  ['db.query.text', '{"filter":{"email":{"$in":["?","?"]}}}'],
  ['db.query.text', '{"find":"?","filter":{"email":"?"}}'],
])('the harmless %s is kept (%#)', (name, value) => {
  expect(attribute(name, value)).toEqual(value);
});

test.each([
  ['to', ['ada@example.com', 'Ada'], ['[redacted]', 'Ada']],
  ['to', "ada@163.com, ada@192.0.2.1 and o'brien@example.xn--p1ai", '[redacted], [redacted] and [redacted]'],
  ['http.request.header.authorization', ['Basic abc'], ['[redacted]']],
  ['customer.zip', 12_345, '[redacted]'],
  ['homeZipCode', 'BS1', '[redacted]'],
  ['STREET_2', 'Quay Lane', '[redacted]'],
  ['E-Mail', 'ada', '[redacted]'],
  ['PGPASSWORD', 'abc', '[redacted]'],
  ['url.query', 'q=Quay+Lane&page=2', 'q=[redacted]&page=2'],
  ['url.full', 'https://u:p@example.com/a?key=abc&zip=123', 'https://example.com/a?key=[redacted]&zip=[redacted]'],
  ['db.query.text', 'get user:ada@example.com', 'get user:[redacted]'],
  [
    'db.query.text',
    "UPDATE a SET street = 'O''Hara Lane', zip = 50667",
    "UPDATE a SET street = '[redacted]', zip = [redacted]",
  ],
  ['body', '{"city":"Bath","street":"Quay \\"Lane\\""}', '{"city":"Bath","street":"[redacted]"}'],
  ['dsn', 'host=db password=abc', 'host=db password=[redacted]'],
  ['exception.message', 'E11000 index: name_1 dup key: { name: "Ada" }', 'E11000 index: name_1 dup key: [redacted]'],
])('the private %s is removed (%#)', (name, value, expected) => {
  expect(attribute(name, value)).toEqual(expected);
});

test('an application adds names of its own', () => {
  const payment = { payerIban: 'DE02', IBANs: ['DE03'], taliban: 'kept' };
  expect(redact('', payment)).toEqual(payment);
  addPrivateNames(['iban']);
  expect(redact('', payment)).toEqual({ payerIban: '[redacted]', IBANs: '[redacted]', taliban: 'kept' });
});

const fail = () => {
  throw new Error('No');
};
const revoked = Proxy.revocable({}, {});
revoked.revoke();

test.each([
  ['an ObjectId', new ObjectId('65a1b2c3d4e5f60718293a4b'), '65a1b2c3d4e5f60718293a4b'],
  ['a Decimal128', new Decimal128('19.99'), { $numberDecimal: '19.99' }],
  ['a Map', new Map(Object.entries({ city: 'Bath', zip: 1 })).set(7, [1]), { city: 'Bath', zip: '[redacted]', 7: [1] }],
  ['a Map with private keys', new Map([[{ email: 'a' }, 1]]), { '{"email":"[redacted]"}': 1 }],
  ['a Set', new Set(['Ada', 'ada@example.com']), ['Ada', '[redacted]']],
  ['a Map from another realm', runInNewContext('new Map([["a", new Set([1])]])'), { a: [1] }],
  ['a toJSON', { hidden: 1, toJSON: () => ({ id: 1, password: 'a' }) }, { id: 1, password: '[redacted]' }],
  ['a date and a URL', [new Date(0), new URL('amqp://a:b@host')], ['1970-01-01T00:00:00.000Z', 'amqp://host']],
  ['bytes', [Buffer.from('a'), new Binary(Buffer.from('a'))], ['[redacted]', '[redacted]']],
  ['a toJSON that throws', [{ toJSON: fail }, 1], ['[unreadable]', 1]],
  [
    'a getter that throws',
    Object.defineProperty({ a: 1 }, 'b', { get: fail, enumerable: true }),
    { a: 1, b: '[unreadable]' },
  ],
  ['a revoked proxy', [revoked.proxy], ['[unreadable]']],
  ['an object with no prototype', Object.assign(Object.create(null), { a: 1n }), { a: '1' }],
])('%s is logged as its value', (_, value, expected) => {
  expect(redact('Value', value)).toEqual(expected);
});

test('a nested name is private if it is so alone or joined to its parents', () => {
  addPrivateNames(['patientName', 'nextOfKin']);
  const visit = {
    patient: { name: 'MARKER', ward: { name: 'East' } },
    patients: [new Map([['name', 'MARKER']])],
    next: { of: { kin: 'MARKER' } },
    api: { key: 'MARKER' },
  };

  expect(JSON.stringify(redact('Visit', visit))).toMatch(/^(?!.*MARKER).*East/);
  expect(render('{@Patient}', { Patient: { name: 'MARKER' } }).message).toBe('{"name":"[redacted]"}');
});

test('what is wide is cut, at any depth', () => {
  const wide = (inner) => Object.fromEntries(Array.from({ length: 1000 }, (_, at) => [`key${at}`, inner]));
  expect(JSON.stringify(redact('', wide(wide('text '.repeat(100))))).length).toBeLessThan(20_000);
});

test.each([
  ['Drizzle', 'Failed query: select $1\nparams: 1,MARKER\nMARKER', 'select $1'],
  ['Drizzle, as JSON', JSON.stringify('Failed query: select $1\nparams: MARKER'), 'select $1'],
  ['TypeORM', 'query failed: SELECT $1 -- PARAMETERS: ["MARKER"]', 'SELECT $1'],
  ['TypeORM', 'Could not find any entity of type "Payer" matching: {\n  "account": "MARKER"\n}', 'Payer'],
  ['Prisma', 'Invalid `prisma.payer.create()` invocation:\n\n{\n  data: {\n    account: "MARKER"\n  }\n}', 'create'],
  ['Knex', "insert into `payers` (`a`, `b`) values ('MARKER', 'O\\'Hara\nMARKER') - ER_LOCK_DEADLOCK", 'DEADLOCK'],
  ['MySQL', "Duplicate entry 'MARKER' for key 'account'", 'Duplicate entry'],
  ['PostgreSQL', 'Key (account)=(MARKER) already exists.', 'Key (account)'],
  ['PostgreSQL', 'Failing row contains (1, MARKER).', 'Failing row'],
  ['PostgreSQL', 'invalid input syntax for type uuid: "MARKER"', 'uuid'],
])("a query's values are left out of an error of %s (%#)", (_, message, kept) => {
  const error = new Error(message, { cause: new Error('the cause') });
  for (const text of [attribute('exception.stacktrace', error.stack), redactText(describeError(error))]) {
    expect(text).toContain(kept);
    expect(text).not.toContain('MARKER');
  }
  expect(attribute('exception.stacktrace', error.stack)).toContain('redact.test.ts');
});

test('a failed query keeps its cause, also if it has no values and is redacted twice', () => {
  const error = new Error('Failed query: select 1\nparams: ', { cause: new Error('connect ECONNREFUSED') });
  expect(redactText(describeError(error))).toMatch(/: connect ECONNREFUSED$/);
});

test("the values beside a statement are left out, and a request's are not", () => {
  expect(redact('', { sql: 'select $1', parameters: ['MARKER'] })).toEqual({
    sql: 'select $1',
    parameters: '[redacted]',
  });
  const search = { query: 'red shoes', fields: ['title'], errors: 0 };
  expect(redact('', search)).toEqual(search);
  expect(redact('', { query: {}, params: { id: '7' } })).toEqual({ query: {}, params: { id: '7' } });
});
