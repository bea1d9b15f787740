// What anyone can reach: tracking's replies, the mail, and the limit on guesses.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { until } from '../../shared/testing/until.ts';
import { call, times } from '../support/client.ts';
import { startSystem } from '../support/system.ts';

let system;
beforeAll(async () => {
  system = await startSystem({
    CACHE_TTL_SECONDS: '600',
    TRUSTED_PROXIES: 'Loopback',
    PUBLIC_URL: 'https://track.example.com/',
  });
});
afterAll(() => system.close());

const pageOf = (number, headers) => call(`${system.tracking.url}/track/${number}`, undefined, headers);

test('neither the reply nor the page holds a private field, from events or from a back-fill', async () => {
  const { number } = await system.create({
    orderId: 'private-order',
    address: { street: 'private-street', city: 'Bristol', zip: 'private-zip' },
    receiverEmail: 'private@example.com',
    items: [2, 3].map((quantity) => ({ product: 'private-product', quantity })),
  });
  await system.update(number, { status: 'InTransit', location: 'Leeds', note: 'Running late' });
  await system.tracked(number, 2);

  for (const source of ['events', 'back-fill']) {
    if (source === 'back-fill') await system.forget(number, 2);
    await expect
      .poll(async () => (await system.lookUp(number)).json)
      .toEqual({
        number,
        status: 'InTransit',
        shipmentDetails: { carrier: 'DHL', city: 'Bristol', itemCount: 5 },
        historyItems: [
          { status: 'Created', occurredAt: expect.any(String) },
          { status: 'InTransit', occurredAt: expect.any(String), location: 'Leeds', note: 'Running late' },
        ],
      });
    const { text } = await pageOf(number);
    expect(text).toContain('Running late');
    expect(text).not.toContain('private');
  }
});

test.each([
  '<script>alert(1)</script><img src=x onerror="alert(1)">',
  'a\r\nBcc: eve@example.com\r\n\r\n.\r\nRCPT TO:<eve@example.com>',
  '$history',
  '$$ROOT',
  '{"$ne":null}',
  "{OrderId} %s $& $` ${1} '",
  'a\u001B[2J\u009B\u0000\n{"level":"forged"}\u2028b',
])('%j stays text in MongoDB, the page, the mail and the log', async (text) => {
  const address = { street: text, city: text, zip: text };
  const { number, traceId } = await system.create({ orderId: text, carrier: text, address });
  await system.update(number, { status: 'InTransit', location: text, note: text });
  const [mail] = await system.mailed(number);

  const shipments = `${system.shipping.url}/api/shipments`;
  const { items } = (await call(`${shipments}?orderId=${encodeURIComponent(text)}`)).json;
  expect(items).toMatchObject([{ number, orderId: text, carrier: text, address }]);
  const entry = { location: text, note: text };
  expect((await call(`${shipments}/${number}`)).json.history[1]).toMatchObject(entry);
  expect(await system.tracked(number, 2)).toMatchObject({ shipmentDetails: { city: text }, history: { 2: entry } });

  for (const markup of [(await pageOf(number)).text, mail.html]) expect(markup).not.toMatch(/<script|<img/);
  expect(mail).toMatchObject({ recipients: ['ada@example.com'], subject: `Shipment ${number}: In transit` });
  expect(mail.headers.has('bcc')).toBe(false);
  expect(mail.text).toContain(`Note: ${text.replace(/[\r\n\u2028]+/g, ' ')}`);
  for (const body of [mail.text, mail.html]) expect(body).toContain(`https://track.example.com/track/${number}`);

  const line = await until('it is logged', () => system.shipping.logs().find((log) => log.traceId === traceId));
  expect(line.OrderId).toBe(text.replaceAll('eve@example.com', '[redacted]'));
  expect(system.shipping.output.join('')).not.toMatch(/[\p{Cc}\u2028]/u);
  expect(system.shipping.logs().map(({ level }) => level)).not.toContain('forged');
});

test.each(['\n', '\r\n', '\r', '\v', '\f', '\u0085', '\u2028', '\u2029'])(
  'what follows %j in a note or a location reads as part of it in the text mail',
  async (lineBreak) => {
    const forged = `x${lineBreak}Status: Delivered`;
    const { number } = await system.create();
    await system.update(number, { status: 'InTransit', location: forged, note: forged });
    const [{ text }] = await system.mailed(number);

    expect(text).toContain('Location: x Status: Delivered\nNote: x Status: Delivered\n');
    expect(text.match(/^Status: .*/gm)).toEqual(['Status: In transit']);
  },
);

test.each([
  ['Ada.Lovelace+shop@Example.COM', 'Ada.Lovelace+shop@example.com'],
  ["o'brien@mail.example.co.uk"],
  ['a@b.museum'],
  ['!#$%&*/=?^_`{|}~-@example.com'],
  ['=?utf-8?q?eve?=@example.com'],
  ['"ada,eve"@example.com'],
  [String.raw`"ada\"s"@example.com`],
  ['two..dots.@example.jp', '"two..dots."@example.jp'],
  ['jörg@müller.example'],
  ['ada@straße.example'],
  ['用户@例子.广告'],
  ['ada@[192.0.2.1]'],
  ['ada@[IPv6:2001:db8::1]', 'ada@[ipv6:2001:db8::1]'],
])('the mail to %s reaches that address alone', async (receiverEmail, envelope = receiverEmail) => {
  const { number } = await system.create({ receiverEmail });
  await system.update(number, 'Dispatched');

  expect(await system.mailed(number)).toMatchObject([{ recipients: [envelope] }]);
});

describe('the guess limit', () => {
  const from = (address) => ({ 'x-forwarded-for': address });
  const useUp = async (addressOf, url = system.tracking.url, numberOf = () => randomShipmentNumber(13)) => {
    const guess = (at) => call(`${url}/api/tracking/${numberOf(at)}`, undefined, from(addressOf(at)));
    const statuses = [];
    for (let at = 0; at < 101; at++) statuses.push((await guess(at)).status);
    expect(statuses).toEqual([...Array(100).fill(404), 429]);
  };

  test('stops one client after 100 unknown numbers, but not its cached reads or other clients', async () => {
    const [client, other] = [from('192.0.2.1'), from('192.0.2.2')];
    const [cached, uncached] = await times(2, async () => (await system.create()).number);
    await system.forget(uncached);
    await until('it is cached', () => system.redis.exists(`tracking:v1:${cached}`));
    await times(20, () => system.lookUp(cached, client));
    await useUp(() => '192.0.2.1');

    for (const refused of [await system.lookUp(uncached, client), await pageOf(uncached, client)]) {
      expect(refused.status).toBe(429);
      expect(Number(refused.headers.get('retry-after'))).toSatisfy((seconds) => seconds >= 1 && seconds <= 60);
    }
    expect((await system.lookUp(cached, client)).status).toBe(200);
    expect((await system.lookUp(uncached, other)).status).toBe(200);
    expect((await system.lookUp(randomShipmentNumber(), other)).status).toBe(404);
  });

  test.each([
    ['what it puts before the proxy’s entry', (at) => `198.51.100.${at}, 192.0.2.3`],
    ['its port', (at) => `192.0.2.4:${40_000 + at}`],
    ['its address within an IPv6 network', (at) => (at % 2 ? `2001:db8::${at}` : `[2001:db8::${at}]:443`)],
  ])('a client stays the same when it changes %s', (_, addressOf) => useUp(addressOf));

  test('mistyped numbers count too', () => useUp(() => '192.0.2.5', undefined, String));

  test('with no proxy configured, X-Forwarded-For counts for nothing', async () => {
    const direct = await system.instance('tracking', { TRUSTED_PROXIES: '' });
    await direct.start();

    await useUp((at) => `198.51.100.${at}`, direct.url);
  });
});
