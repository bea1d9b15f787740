// Who may call what. The tenant comes from the token alone, never from a header or from baggage.
import type { Request } from 'express';
import type { Guard } from '../../../shared/http/route.ts';
import { fail, ok, type Failure, type Result } from '../../../shared/result.ts';
import { annotate } from '../../../shared/telemetry/ambient.ts';
import type { Grant, Tokens } from './tokens.ts';

/** A caller that gets any tenant's shipment by its number, whole. */
export const ANY_TENANT: unique symbol = Symbol('any tenant');

/** A tenant, or tracking. Tracking gets any shipment without its personal data, unless it is of the tenant `wholeIn`. */
export type Reader = string | typeof ANY_TENANT | { wholeIn?: string };

export interface Guards {
  write: Guard<string>;
  read: Guard<string>;
  readOne: Guard<Reader>;
  erase: Guard<string>;
  /** For an operator, across all tenants. */
  resync: Guard<undefined>;
  /** A tombstone has no tenant, so no tenant may learn of it. Tracking may. */
  mayKnowOfErasures(reader: Reader): boolean;
}

const READ = 'shipments:read';
const WRITE = 'shipments:write';
const READ_ANY = 'shipments:read-any';
const TRACK = 'shipments:track';
const ERASE = 'shipments:erase';
const RESYNC = 'shipments:resync';

export function openGuards(): Guards {
  const guard: Guard<string> = {
    scopes: [],
    async check() {
      annotate({ 'tenant.id': 'default' });
      return ok('default');
    },
  };
  return {
    write: guard,
    read: guard,
    readOne: guard,
    erase: guard,
    resync: { scopes: [], check: async () => ok(undefined) },
    mayKnowOfErasures: () => true,
  };
}

export function tokenGuards(tokens: Tokens): Guards {
  function guard<Caller>(scopes: string[], decide: (granted: Grant) => Result<Caller>): Guard<Caller> {
    async function check(request: Request): Promise<Result<Caller>> {
      const token = /^bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
      if (!token) return fail('unauthenticated', 'Send a token, in the header Authorization: Bearer <token>.');
      const verified = await tokens.verify(token);
      return verified.ok ? decide(verified.value) : verified;
    }
    return { scopes, check };
  }

  return {
    write: guard([WRITE], (granted) => tenantWith(WRITE, granted)),
    read: guard([READ], (granted) => tenantWith(READ, granted)),
    readOne: guard([READ, READ_ANY, TRACK], readerOf),
    erase: guard([ERASE], (granted) => tenantWith(ERASE, granted)),
    resync: guard([RESYNC], ({ scopes }) => (scopes.includes(RESYNC) ? ok(undefined) : lacks(RESYNC))),
    mayKnowOfErasures: (reader) => typeof reader !== 'string',
  };
}

function readerOf({ tenant, scopes }: Grant): Result<Reader> {
  if (scopes.includes(READ_ANY)) return ok(ANY_TENANT);
  if (scopes.includes(TRACK)) return ok({ wholeIn: scopes.includes(READ) ? tenant : undefined });
  return tenantWith(READ, { tenant, scopes });
}

function tenantWith(needed: string, { tenant, scopes }: Grant): Result<string> {
  if (tenant) annotate({ 'tenant.id': tenant });
  if (!scopes.includes(needed)) return lacks(needed);
  return tenant ? ok(tenant) : fail('forbidden', 'The token needs a tenant claim: text of up to 128 characters.');
}

function lacks(scope: string): Failure {
  return fail('forbidden', `The token needs the scope ${scope}.`);
}
