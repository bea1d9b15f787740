import type { Command } from 'commander';

const SCOPES = [
  'shipments:read',
  'shipments:write',
  'shipments:track',
  'shipments:read-any',
  'shipments:erase',
  'shipments:resync',
];

interface Options {
  tenant: string;
  scope: string[];
  expiresIn: string;
}

export function register(program: Command): void {
  program
    .command('token')
    .description('print a development token, signed with JWT_SECRET, for JWT_ISSUER and JWT_AUDIENCE')
    .option('--tenant <id>', 'the tenant', 'default')
    .option('--scope <scopes...>', "the scopes; tracking's own is shipments:track", [
      'shipments:read',
      'shipments:write',
    ])
    .option('--expires-in <time>', 'such as 10m, 12h or 30d', '12h')
    .action(async (options: Options) => console.log(await sign(options)));
}

async function sign({ tenant, scope, expiresIn }: Options): Promise<string> {
  if (!/^\d+ ?[smhd]$/.test(expiresIn))
    throw new Error('--expires-in must be a number and a unit, such as 10m, 12h or 30d.');
  const scopes = scope.flatMap((given) => given.toLowerCase().split(/[\s,]+/)).filter(Boolean);
  if (!scopes.every((one) => SCOPES.includes(one))) throw new Error(`--scope takes ${SCOPES.join(', ')}.`);
  if (!tenant.trim()) throw new Error('--tenant must not be empty.');
  const { SignJWT } = await import('jose');
  const tenantClaim = process.env.JWT_TENANT_CLAIM?.trim() || 'tenant';
  const scopeClaim = process.env.JWT_SCOPE_CLAIM?.trim() || 'scope';
  return new SignJWT({ [tenantClaim]: tenant.trim(), [scopeClaim]: scopes.join(' ') })
    .setProtectedHeader({ alg: 'HS256' })
    .setIssuer(variable('JWT_ISSUER'))
    .setAudience(variable('JWT_AUDIENCE'))
    .setIssuedAt()
    .setExpirationTime(expiresIn)
    .sign(Buffer.from(variable('JWT_SECRET')));
}

function variable(name: string): string {
  const value = process.env[name]?.trim();
  if (!value) throw new Error(`Set ${name} to the value that shipping has.`);
  return value;
}
