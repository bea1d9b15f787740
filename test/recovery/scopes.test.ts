import { randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { call } from '../support/client.ts';
import { waybill } from '../support/service.ts';
import { startSystem } from '../support/system.ts';

test('with tokens, an erasure needs its scope and tenant, and a resync token sees only numbers', async () => {
  const JWT_SECRET = randomUUID();
  await using system = await startSystem({ AUTH: 'jwt', JWT_SECRET, JWT_ISSUER: 'a', JWT_AUDIENCE: 'b' }, ['shipping']);
  const guarded = system.shipping;
  const sign = (scope, tenant) =>
    new SignJWT({ iss: 'a', aud: 'b', exp: 2 ** 32, scope, tenant })
      .setProtectedHeader({ alg: 'HS256' })
      .sign(Buffer.from(JWT_SECRET));
  const ask = async (method, path, scope, tenant) =>
    call(guarded.url + path, undefined, { authorization: `Bearer ${await sign(scope, tenant)}` }, method);
  system.tracking.env.SHIPPING_TOKEN = await sign('shipments:read-any');
  await system.tracking.start();
  const marker = randomUUID();
  const writer = { authorization: `Bearer ${await sign('shipments:write', 'default')}` };
  const { number } = await system.create({ orderId: marker, receiverEmail: `${marker}@example.com` }, writer);
  const path = `/api/shipments/${number}`;

  const listed = await ask('GET', '/api/resync', 'shipments:resync');
  expect(listed.json.numbers).toContain(number);
  expect(listed.text).not.toContain(marker);
  const env = { RABBITMQ_URL: system.amqpUrl, SHIPPING_URL: guarded.url };
  expect(await waybill(['resync', number], env)).toEqual({
    code: 1,
    output: expect.stringContaining('shipments:resync'),
  });
  expect((await waybill(['resync', number], { ...env, WAYBILL_TOKEN: await sign('shipments:resync') })).code).toBe(0);

  const replies = [
    await ask('GET', path, 'shipments:resync'),
    await ask('GET', '/api/resync', 'shipments:read shipments:read-any', 'default'),
    await ask('DELETE', path, 'shipments:read shipments:write', 'default'),
    await ask('DELETE', path, 'shipments:erase', 'another'),
    await ask('DELETE', path, 'shipments:erase', 'default'),
    await ask('GET', path, 'shipments:read-any'),
  ];
  expect(replies.map(({ status }) => status)).toEqual([403, 403, 403, 404, 204, 404]);
  expect(replies.at(-1).json.erased).toBe(true);
  expect((await ask('GET', path, 'shipments:read', 'another')).json).not.toHaveProperty('erased');
});
