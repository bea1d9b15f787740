// Tokens as Entra ID, Auth0, Keycloak and Cognito shape them.
import { SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ANY_TENANT, openGuards, tokenGuards } from '../../services/shipping/auth/guards.ts';
import { tokens } from '../../services/shipping/auth/tokens.ts';
import { config } from '../../services/shipping/config.ts';
import { readConfig } from '../../shared/lifecycle/config.ts';
import { call, order } from '../support/client.ts';
import { waybill } from '../support/service.ts';
import { prepareSystem } from '../support/system.ts';

const JWT = { AUTH: 'jwt', JWT_SECRET: 'x'.repeat(32), JWT_ISSUER: 'shops', JWT_AUDIENCE: 'waybill' };
const WRITE = 'shipments:write';
const now = () => Math.floor(Date.now() / 1000);
const sign = (claims) =>
  new SignJWT({ iss: 'shops', aud: 'waybill', exp: 2 ** 32, ...claims })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(JWT.JWT_SECRET));

describe('a running shipping', () => {
  const env = { ...JWT, JWT_AUDIENCE: 'waybill, shop-client', JWT_TENANT_CLAIM: 'tid', JWT_SCOPE_PREFIX: 'api/' };
  let system;
  beforeAll(async () => {
    system = await prepareSystem(env);
    await system.shipping.start();
  });
  afterAll(() => system.close());
  const create = async (token) =>
    (await call(`${system.shipping.url}/api/shipments`, order(), { authorization: `Bearer ${token}` })).status;

  test.each([
    [{ scp: `openid ${WRITE}` }, 201],
    [{ scp: [WRITE] }, 201],
    [{ roles: [WRITE] }, 201],
    [{ scope: 'openid', permissions: [WRITE] }, 201],
    [{ scope: WRITE, roles: { odd: true } }, 201],
    [{ scope: WRITE, aud: ['account', 'waybill'] }, 201],
    [{ scope: `api/${WRITE}`, aud: undefined, client_id: 'shop-client' }, 201],
    [{ scope: `other-api/${WRITE}` }, 403],
    [{ scp: 'shipments:read', groups: [WRITE] }, 403],
    [{ scope: WRITE, tid: undefined, tenant: 'a' }, 403],
    [{ scope: WRITE, aud: undefined }, 401],
    [{ scope: WRITE, aud: undefined, client_id: 'other-client' }, 401],
    [{ scope: WRITE, aud: 'other-api', client_id: 'shop-client' }, 401],
  ])('answers %j with %i', async (claims, status) => {
    expect(await create(await sign({ tid: 'a', ...claims }))).toBe(status);
  });

  test.each([
    ['nbf', 5, 201],
    ['iat', 25, 201],
    ['nbf', 60, 401],
    ['exp', -1, 401],
  ])('answers an %s %i s from now with %i', async (claim, seconds, status) => {
    expect(await create(await sign({ tid: 'a', scp: WRITE, [claim]: now() + seconds }))).toBe(status);
  });

  test('takes what `waybill token` makes with the same settings', async () => {
    expect(await create((await waybill(['token'], env)).output)).toBe(201);
  });
});

describe('the guards', () => {
  /** The caller, or the kind of the refusal. */
  async function check(name, token, env = {}) {
    const settings = readConfig(config, { ...JWT, MONGODB_URL: 'mongodb://db/x', RABBITMQ_URL: 'amqp://mq', ...env });
    const result = await tokenGuards(tokens(settings))[name].check({ headers: { authorization: `Bearer ${token}` } });
    return result.ok ? result.value : result.kind;
  }

  test.each([
    ['custom:tenant', { 'custom:tenant': 'a' }, 'a'],
    ['https://shop.example/tenant', { 'https://shop.example/tenant': 'a' }, 'a'],
    ['org.id', { org: { id: 'a' } }, 'a'],
    ['org.id', { 'org.id': 'a', org: { id: 'b' } }, 'a'],
    ['org.id', { org: null }, 'forbidden'],
    ['constructor.name', {}, 'forbidden'],
  ])('find the tenant claim %s in %j: %s', async (JWT_TENANT_CLAIM, claims, caller) => {
    expect(await check('write', await sign({ scope: WRITE, ...claims }), { JWT_TENANT_CLAIM })).toBe(caller);
  });

  test.each([
    ['erase', { scope: 'shipments:erase', tenant: 'a' }, 'a'],
    ['erase', { scope: 'shipments:erase' }, 'forbidden'],
    ['erase', { scope: `${WRITE} shipments:resync`, tenant: 'a' }, 'forbidden'],
    ['readOne', { scope: 'shipments:read-any' }, ANY_TENANT],
    ['resync', { scope: 'shipments:resync' }, undefined],
    ['resync', { scope: `${WRITE} shipments:erase shipments:read-any`, tenant: 'a' }, 'forbidden'],
  ])('%s gives %j: %s', async (name, claims, caller) => {
    expect(await check(name, await sign(claims))).toBe(caller);
  });

  const [READ, ERASE] = ['shipments:read', 'shipments:erase'];
  test.each([
    [{ scope: READ, permissions: [ERASE] }, {}, 'forbidden'],
    [{ scope: [READ, null], permissions: [ERASE] }, {}, 'forbidden'],
    [{ scp: [READ], roles: [ERASE] }, {}, 'forbidden'],
    [{ scope: 'openid shipments:track', roles: [ERASE] }, {}, 'forbidden'],
    [{ scope: `api/${READ}`, permissions: [ERASE] }, { JWT_SCOPE_PREFIX: 'api/' }, 'forbidden'],
    [{ scope: `other/${READ}`, permissions: [`api/${ERASE}`] }, { JWT_SCOPE_PREFIX: 'api/' }, 'a'],
    [{ scope: 'openid', roles: [READ], permissions: [ERASE] }, {}, 'a'],
    [{ scope: 'openid', permissions: [ERASE] }, { JWT_SCOPE_CLAIM: 'scope' }, 'forbidden'],
    [{ scope: ERASE, roles: [READ] }, { JWT_SCOPE_CLAIM: 'roles' }, 'forbidden'],
    [{ scope: READ, realm_access: { roles: [ERASE] } }, { JWT_SCOPE_CLAIM: 'realm_access.roles' }, 'a'],
    [{ scope: READ, roles: [`api/${ERASE}`] }, { JWT_SCOPE_CLAIM: 'roles', JWT_SCOPE_PREFIX: 'api/' }, 'a'],
  ])('erase gives %j, with %j: %s', async (claims, env, caller) => {
    expect(await check('erase', await sign({ tenant: 'a', ...claims }), env)).toBe(caller);
  });

  test('erase and resync admit tokens of `waybill token`, and anyone under AUTH=none', async () => {
    const env = { JWT_SCOPE_CLAIM: 'granted' };
    const { output } = await waybill(['token', '--scope', 'shipments:erase,shipments:resync'], { ...JWT, ...env });

    expect([await check('erase', output, env), await check('resync', output, env)]).toEqual(['default', undefined]);
    expect(await openGuards().erase.check({})).toEqual({ ok: true, value: 'default' });
    expect(await openGuards().resync.check({})).toEqual({ ok: true, value: undefined });
  });
});
