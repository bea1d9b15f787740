// Checks a bearer token's signature, issuer, audience and times.
import { createSecretKey } from 'node:crypto';
import { createRemoteJWKSet, errors, type JWTPayload, jwtVerify, type JWTVerifyGetKey } from 'jose';
import { Dependency, Unavailable } from '../health/dependency.ts';
import { fail, type Failure, ok, type Result } from '../result.ts';

/** How far the issuer's clock may be ahead of ours. */
const CLOCK_TOLERANCE_SECONDS = 30;

export interface VerifierOptions {
  /** The issuer's public keys and the algorithms allowed with them, or a shared secret for HS256. */
  keys: { jwksUrl: string; algorithms: string[] } | { secret: string };
  issuer: string;
  /** A token's `aud` must have one of these. With no `aud`, as from Cognito, its `client_id` must be one. */
  audiences: string[];
}

export interface TokenVerifier {
  dependencies: Dependency[];
  verify(token: string): Promise<Result<JWTPayload>>;
}

export function tokenVerifier({ keys, issuer, audiences }: VerifierOptions): TokenVerifier {
  const { find, dependencies = [] } = keysOf(keys);
  // The configuration picks the algorithm, never the token.
  const algorithms = 'secret' in keys ? ['HS256'] : keys.algorithms;
  const options = { algorithms, issuer, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS };

  async function verify(token: string): Promise<Result<JWTPayload>> {
    try {
      const { payload } = await jwtVerify(token, find, options);
      // jose applies the tolerance to the expiry too.
      if (payload.exp! <= Date.now() / 1000) return refuse('"exp" claim timestamp check failed');
      const meantFor = [payload.aud ?? payload.client_id].flat();
      return audiences.some((one) => meantFor.includes(one)) ? ok(payload) : refuse('unexpected "aud" claim value');
    } catch (error) {
      if (error instanceof errors.JOSEError) return refuse(error.message);
      throw error;
    }
  }

  return { verify, dependencies };
}

function refuse(cause: string): Failure {
  return fail('unauthenticated', `The token is refused: ${cause}.`);
}

function keysOf(source: VerifierOptions['keys']): { find: JWTVerifyGetKey; dependencies?: Dependency[] } {
  if ('secret' in source) {
    const secret = createSecretKey(source.secret, 'utf8');
    return { find: () => secret };
  }
  // Keys are kept for ten minutes. An unknown key id fetches them again, at most once a second.
  const keys = createRemoteJWKSet(new URL(source.jwksUrl), { timeoutDuration: 2000, cooldownDuration: 1000 });
  const keyServer: Dependency = new Dependency('jwks', {
    probe: async () => (keyServer.isUp && keys.fresh) || keys.reload(),
  });
  const find: JWTVerifyGetKey = async (header, token) => {
    try {
      return await keys(header, token);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
      // Without the keys we cannot check the token, so answer 503 instead of accepting or refusing it.
      keyServer.markDown(error);
      throw new Unavailable([keyServer], error);
    }
  };
  return { find, dependencies: [keyServer] };
}
