// Reads a verified token's claims, wherever each identity provider puts them.
import type { JWTPayload } from 'jose';
import { z } from 'zod';

/** What this application asked for and got: OAuth's own claim, and Entra ID's and Okta's. */
const ASKED_FOR = ['scope', 'scp'];
/** All that its user may do: Entra ID's claim for applications, and Auth0's. */
const ENTITLED_TO = ['roles', 'permissions'];
const names = z.union([z.string().transform((text) => text.split(' ')), z.array(z.string().catch(''))]).catch([]);

interface ScopeOptions {
  /** How each of the service's scopes begins, such as `orders:`. */
  ours: string;
  /** Cognito puts the resource server before each scope, as in `shop/orders:read`. */
  prefix?: string;
  /** The only claim to read. */
  claim?: string;
}

/**
 * What the token grants. If it was narrowed to some of our scopes, its user's roles and permissions add nothing.
 * With only a prefix, or nothing, it gives all that the token lists.
 */
export function scopesOf(claims: JWTPayload, options: ScopeOptions | string = ''): string[] {
  if (typeof options === 'string') return scopesIn(claims, [...ASKED_FOR, ...ENTITLED_TO], { prefix: options });
  if (options.claim) return scopesIn(claims, [options.claim], options);
  const askedFor = scopesIn(claims, ASKED_FOR, options);
  return askedFor.length > 0 ? askedFor : scopesIn(claims, ENTITLED_TO, options);
}

function scopesIn(claims: JWTPayload, sources: string[], { ours = '', prefix = '' }: Partial<ScopeOptions>): string[] {
  return sources
    .flatMap((source) => names.parse(claimOf(claims, source)))
    .map((scope) => (scope.startsWith(prefix) ? scope.slice(prefix.length) : scope))
    .filter((scope) => scope.startsWith(ours));
}

/** The claim with exactly this name, which may be a URL. If there is none, dots lead into objects: `org.id`. */
export function claimOf(claims: JWTPayload, name: string): unknown {
  return Object.hasOwn(claims, name) ? claims[name] : name.split('.').reduce<unknown>(memberOf, claims);
}

function memberOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value && Object.hasOwn(value, name) ? Reflect.get(value, name) : undefined;
}
