// Turns a bearer token into a tenant and scopes, by the settings for the identity provider.
import { z } from 'zod';
import type { Dependency } from '../../../shared/health/dependency.ts';
import { claimOf, scopesOf } from '../../../shared/http/token-claims.ts';
import { tokenVerifier } from '../../../shared/http/token-verifier.ts';
import { ok, type Result } from '../../../shared/result.ts';
import type { Config } from '../config.ts';

export interface Grant {
  tenant?: string;
  scopes: string[];
}

export interface Tokens {
  dependencies: Dependency[];
  verify(token: string): Promise<Result<Grant>>;
}

const tenantId = z.string().regex(/^[^\p{Cc}\p{Cs}]{1,128}$/u);

export function tokens(config: Config): Tokens {
  const { JWT_JWKS_URL, JWT_ALGORITHMS, JWT_SECRET = '', JWT_ISSUER = '', JWT_AUDIENCE = '' } = config;
  const verifier = tokenVerifier({
    keys: JWT_JWKS_URL ? { jwksUrl: JWT_JWKS_URL, algorithms: JWT_ALGORITHMS } : { secret: JWT_SECRET },
    issuer: JWT_ISSUER,
    // It may be a list, or one name that has a comma in it.
    audiences: [JWT_AUDIENCE, ...JWT_AUDIENCE.split(/\s*,\s*/)].filter(Boolean),
  });

  async function verify(token: string): Promise<Result<Grant>> {
    const claims = await verifier.verify(token);
    if (!claims.ok) return claims;
    return ok({
      tenant: tenantId.safeParse(claimOf(claims.value, config.JWT_TENANT_CLAIM)).data,
      scopes: scopesOf(claims.value, {
        ours: 'shipments:',
        prefix: config.JWT_SCOPE_PREFIX,
        claim: config.JWT_SCOPE_CLAIM,
      }),
    });
  }

  return { verify, dependencies: verifier.dependencies };
}
