import { expect, test } from 'vitest';
import { scopesOf } from './token-claims.ts';

const claims = { scope: 'openid shop/orders:read', permissions: ['orders:write'] };

test('with a prefix or nothing, it gives all that the token lists', () => {
  expect(scopesOf(claims)).toEqual(['openid', 'shop/orders:read', 'orders:write']);
  expect(scopesOf(claims, 'shop/')).toEqual(['openid', 'orders:read', 'orders:write']);
});

test("with options, it gives the service's own scopes, as the token narrows them", () => {
  expect(scopesOf(claims, { ours: 'orders:', prefix: 'shop/' })).toEqual(['orders:read']);
  expect(scopesOf(claims, { ours: 'orders:' })).toEqual(['orders:write']);
  expect(scopesOf(claims, { ours: 'orders:', prefix: 'shop/', claim: 'permissions' })).toEqual(['orders:write']);
});
