import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { addresses } from '../stack/addresses.ts';
import { until } from '../../shared/testing/until.ts';
import { inboxHas, mailpit } from './inbox.ts';
import type { Part, Stack } from './stack.ts';

const SERVICES: Record<Part, string> = {
  rabbitmq: 'rabbitmq',
  redis: 'redis',
  mail: 'mailpit',
  collector: 'collector',
};

/** Runs `docker compose` on the project, and returns what it printed. */
export async function compose(...args: string[]): Promise<string> {
  // Detached, so that Ctrl-C does not break off a command half way, least of all one that puts things back.
  const child = spawn('docker', ['compose', '-p', 'waybill', ...args], {
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
    timeout: 120_000,
  });
  const [[code], stdout, stderr] = await Promise.all([once(child, 'exit'), text(child.stdout), text(child.stderr)]);
  if (code !== 0) throw new Error(`\`docker compose ${args.join(' ')}\` failed:\n${stderr.trim()}`);
  return stdout;
}

/** Docker calls a paused container unhealthy until its next check, and until then `up --wait` would fail. */
export async function unpause(service: string): Promise<void> {
  await compose('unpause', service);
  await until(`${service} is healthy`, async () => (await compose('ps', service)).includes('(healthy)'));
}

async function chaos(code: number, percent: number): Promise<void> {
  await mailpit('chaos', {
    method: 'PUT',
    body: JSON.stringify({ Recipient: { ErrorCode: code, Probability: percent } }),
  });
}

/** The stack of `docker compose up`, if that is what answers on shipping's port. */
export async function composeStack(): Promise<Stack | undefined> {
  const { shipping, traces, seq } = addresses();
  const published = await compose('ps', '--format', 'json', 'shipping').catch(() => '');
  if (!published.includes(`"PublishedPort":${new URL(shipping).port},`)) return undefined;

  const undo: (() => Promise<unknown>)[] = [];
  return {
    links: (traceId) => [`${traces}/trace/${traceId}`, `${seq}/#/events?filter=@TraceId%20%3D%20'${traceId}'`],
    inboxHas,
    async forget(number) {
      const remove = `db.trackings.deleteOne({ _id: ${JSON.stringify(number)} })`;
      await compose('exec', '-T', 'mongo', 'mongosh', '--quiet', 'tracking', '--eval', remove);
      await compose('exec', '-T', 'redis', 'redis-cli', 'del', `tracking:v1:${number}`);
    },
    async stop(part) {
      undo.push(() => compose('start', SERVICES[part]));
      await compose('stop', SERVICES[part]);
    },
    async freeze(part) {
      await compose('pause', SERVICES[part]);
      undo.push(() => unpause(SERVICES[part]));
    },
    async refuseMail(code) {
      await chaos(code, 100);
      undo.push(() => chaos(code, 0));
    },
    async restore() {
      for (const step of undo.splice(0).toReversed()) await step();
    },
  };
}
