import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SignJWT, UnsecuredJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { call, order } from '../support/client.ts';
import { noHistory, releasedLauncher } from '../support/released.ts';
import { waybill } from '../support/service.ts';
import { startSystem } from '../support/system.ts';
import { CREATE, traceOf, UPDATE } from '../support/traces.ts';

const JWT = { JWT_SECRET: 'a-secret-of-at-least-32-characters', JWT_ISSUER: 'shops', JWT_AUDIENCE: 'waybill' };
const CLAIMS = { iss: 'shops', aud: 'waybill', exp: 2 ** 32, tenant: 'acme', scope: 'shipments:read shipments:write' };
const sign = (claims, secret = JWT.JWT_SECRET, alg = 'HS256') =>
  new SignJWT({ ...CLAIMS, ...claims }).setProtectedHeader({ alg }).sign(Buffer.from(secret));
const bearer = (token) => ({ authorization: `Bearer ${token}` });

const [acme, zenith] = [bearer(await sign({})), bearer(await sign({ tenant: 'zenith' }))];
const track = await sign({ tenant: undefined, scope: 'shipments:track' });

let system, url, folder, number;
beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'waybill-token-'));
  await writeFile(join(folder, 'token'), `${track}\n`);
  system = await startSystem({ AUTH: ' JWT ', ...JWT, SHIPPING_TOKEN_FILE: join(folder, 'token') });
  url = `${system.shipping.url}/api/shipments`;
  ({ number } = await system.create({ orderId: 'order-1' }, acme));
});
afterAll(() => Promise.all([system.close(), rm(folder, { recursive: true })]));

/** The statuses of create, update, get and list. */
async function tryAll(headers) {
  const replies = await Promise.all([
    call(url, order(), headers),
    call(`${url}/update-status/${number}`, { status: 'Processing' }, headers),
    call(`${url}/${number}`, undefined, headers),
    call(url, undefined, headers),
  ]);
  return replies.map(({ status }) => status);
}

test.each([
  ['empty', ''],
  ['no JWT', 'abc'],
  ['unsigned', new UnsecuredJWT(CLAIMS).encode()],
  ['expired', sign({ exp: Math.floor(Date.now() / 1000) - 1 })],
  ['without an expiry', sign({ exp: undefined })],
  ['not yet valid', sign({ nbf: 2 ** 32 - 1 })],
  ['signed with another key', sign({}, 'another-secret-of-at-least-32-characters')],
  ['signed by another algorithm', sign({}, JWT.JWT_SECRET, 'HS512')],
  ['from another issuer', sign({ iss: 'others' })],
  ['for another audience', sign({ aud: 'others' })],
])('a token that is %s gets 401 on every route', async (_, token) => {
  expect(await tryAll(bearer(await token))).toEqual([401, 401, 401, 401]);
});

test('a caller with no token is told how to send one, before its body is read', async () => {
  const { json, headers } = await call(url, 'not JSON');

  expect(json).toMatchObject({ status: 401, detail: expect.stringContaining('Authorization: Bearer') });
  expect(headers.get('www-authenticate')).toBe('Bearer');
});

test.each([
  [{ scope: ['shipments:read', 'shipments:write'] }, [201, 204, 200, 200]],
  [{ scope: 'shipments:read' }, [403, 403, 200, 200]],
  [{ scope: 'shipments:write' }, [201, 204, 403, 403]],
  [{ scope: 'shipments:read-any', tenant: 'zenith' }, [403, 403, 200, 403]],
  [{ scope: 'shipments:track' }, [403, 403, 200, 403]],
  [{ scope: undefined }, [403, 403, 403, 403]],
  [{ tenant: undefined }, [403, 403, 403, 403]],
  [{ tenant: '' }, [403, 403, 403, 403]],
  [{ tenant: { $ne: '' } }, [403, 403, 403, 403]],
  [{ tenant: 'ACME' }, [201, 404, 404, 200]],
])('the claims %o get %j from create, update, get and list', async (claims, statuses) => {
  expect(await tryAll(bearer(await sign(claims)))).toEqual(statuses);
});

describe('shipments:track', () => {
  const get = async (path, claims) => (await call(`${url}/${path}`, undefined, bearer(await sign(claims)))).json;

  test.each([
    [{ scope: 'shipments:track' }, false],
    [{ scope: 'shipments:track', tenant: undefined }, false],
    [{ scope: 'shipments:track shipments:read', tenant: 'zenith' }, false],
    [{ scope: 'shipments:track shipments:read', tenant: undefined }, false],
    [{ scope: 'shipments:track shipments:read' }, true],
    [{ scope: 'shipments:track shipments:read-any', tenant: undefined }, true],
    [{ scope: 'shipments:read-any', tenant: undefined }, true],
  ])('with %j, the personal fields are there: %s', async (claims, isWhole) => {
    const whole = await get(number, {});
    const empty = {
      orderId: '',
      receiverEmail: '',
      address: { street: '', city: 'Bristol', zip: '' },
      items: [{ product: '', quantity: 1 }],
    };

    expect(whole.receiverEmail).toBe('ada@example.com');
    expect(await get(number, claims)).toEqual(isWhole ? whole : { ...whole, ...empty });
  });

  test.skipIf(noHistory()).each(['1.0', '1.1'])(
    'gets a reply that release %s of tracking can parse',
    async (release) => {
      const { shipment } = await import(join(await releasedLauncher(release), '../../shared/contracts/shipment.ts'));
      const reply = await get(number, { scope: 'shipments:track' });

      expect(shipment.parse(reply)).toEqual(reply);
    },
  );

  test('learns of an erasure', async () => {
    const created = await system.create({}, acme);
    await system.erase(created.number, bearer(await sign({ scope: 'shipments:erase' })));

    expect(await get(created.number, { scope: 'shipments:track' })).toMatchObject({ status: 404, erased: true });
  });
});

describe('another tenant', () => {
  const posing = { ...zenith, 'x-tenant-id': 'acme', tenant: 'acme', baggage: 'tenant.id=acme,tenant=acme' };

  test.each([
    ['read', '', undefined],
    ['change', '/update-status', { status: 'Cancelled' }],
    ['get a conflict from', '/update-status', { status: 'Created' }],
  ])('cannot %s a shipment, nor tell it from an unknown one', async (_, path, body) => {
    const before = (await call(`${url}/${number}`, undefined, acme)).json;
    const theirs = await call(`${url}${path}/${number}`, body, posing);
    const unknown = await call(`${url}${path}/${randomShipmentNumber()}`, body, posing);

    expect(theirs.json).toEqual({ ...unknown.json, status: 404, traceId: theirs.traceId });
    expect((await call(`${url}/${number}`, undefined, acme)).json).toEqual(before);
  });

  test.each([
    '',
    'orderId=order-1',
    'status=Processing',
    'receiverEmail=ada@example.com',
    'tenantId=acme',
    'cursor=9999999999999-99999999',
  ])('lists nothing with ?%s', async (query) => {
    expect((await call(`${url}?${query}`, undefined, acme)).json.items).toContainEqual(
      expect.objectContaining({ number }),
    );
    expect((await call(`${url}?${query}`, undefined, posing)).json).toEqual({ items: [], nextCursor: null });
  });

  test('can use the same order id, and a conflict names only its own shipment', async () => {
    const own = await system.create({ orderId: 'order-1', tenantId: 'acme' }, posing);
    const again = await call(url, order({ orderId: 'order-1' }), posing);

    expect(again.json).toMatchObject({ status: 409, shipmentNumber: own.number });
    expect((await call(`${url}/${own.number}`, undefined, acme)).status).toBe(404);
  });
});

test("the token's tenant is on every span and log of a change, in both services", async () => {
  const headers = { ...zenith, baggage: 'tenant.id=acme' };
  const created = await system.create({}, headers);
  const updated = await system.update(created.number, 'Dispatched', headers);

  for (const [reply, shape, logs] of [
    [created, CREATE, 2],
    [updated, UPDATE, 3],
  ]) {
    const trace = traceOf(system, reply);
    await trace.toHaveShape(shape);
    await expect.poll(trace.logs, { timeout: 30_000 }).toHaveLength(logs);
    for (const { attributes } of [...trace.spans(), ...trace.logs()]) expect(attributes['tenant.id']).toBe('zenith');
  }
});

test('a look-up has the tenant from when the shipment is found', async () => {
  const created = await system.create({}, zenith);
  await system.forget(created.number);

  const miss = traceOf(system, await system.lookUp(created.number));
  const hit = traceOf(system, await system.lookUp(created.number));
  const isZeniths = ({ attributes }) => attributes['tenant.id'] === 'zenith';
  for (const name of ['/api/tracking', '/api/shipments', 'update trackings', 'evalsha'])
    await miss.span(name, isZeniths);
  await hit.span('/api/tracking', isZeniths);
  await expect.poll(() => miss.logs().map(isZeniths), { timeout: 30_000 }).toEqual([true]);
});

test("tracking's refused token is an error log and a 503, until the file has a good one", async () => {
  const unknown = randomShipmentNumber();
  const expired = await sign({ scope: 'shipments:read-any', exp: 1 });
  await writeFile(join(folder, 'token'), expired);

  const refused = await system.lookUp(unknown);
  expect(refused.status).toBe(503);
  await expect
    .poll(traceOf(system, refused).logs, { timeout: 30_000 })
    .toContainEqual(expect.objectContaining({ level: 'error', body: expect.stringContaining('refused our token') }));
  expect(JSON.stringify([system.telemetry.traces(), system.tracking.output])).not.toContain(expired.split('.')[2]);

  await writeFile(join(folder, 'token'), track);
  expect((await system.lookUp(unknown)).status).toBe(404);
});

describe.concurrent('waybill token', () => {
  test("makes a tenant's token", async () => {
    const { output } = await waybill(['token', '--tenant', 'acme'], JWT);

    expect(await tryAll(bearer(output))).toEqual([201, 204, 200, 200]);
  });

  test('makes one for SHIPPING_TOKEN', async () => {
    const { output } = await waybill(['token', '--scope', 'shipments:track'], JWT);
    const tracking = await system.instance('tracking', { SHIPPING_TOKEN: output, SHIPPING_TOKEN_FILE: '' });
    await tracking.start();

    expect((await call(`${tracking.url}/api/tracking/${randomShipmentNumber()}`)).status).toBe(404);
  });

  test.each([
    [[], { JWT_SECRET: ' ' }, 'Set JWT_SECRET'],
    [['--scope', 'read'], {}, '--scope takes shipments:read,'],
    [['--expires-in', 'soon'], {}, 'such as 10m'],
  ])('with %j and %j says what to do', async (args, env, message) => {
    const result = await waybill(['token', ...args], { ...JWT, ...env });

    expect(result).toEqual({ code: 1, output: expect.stringContaining(message) });
  });
});
