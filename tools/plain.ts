// `waybill plain`: tells the lesson's own runner where the running stack's servers are.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import { addresses } from './stack/addresses.ts';
import { findLocalStack } from './stack/control.ts';
import { stateFolder } from './stack/folders.ts';

const RUNNER = join(import.meta.dirname, '../examples/plain/run.ts');

type Variables = Record<string, string>;

export function register(program: Command): void {
  // The installed package has no examples.
  if (!existsSync(RUNNER)) return;
  program
    .command('plain')
    .description('run a step of examples/plain/ on the running stack, and print its traces')
    .addArgument(new Argument('[step]', 'the pair, the outbox or the retry').choices(['1', '2', '3']).default('1'))
    .action(runStep);
}

async function runStep(step: string): Promise<void> {
  const servers = (await localServers()) ?? (await composeServers());
  if (!servers) {
    throw new Error(
      'Found no stack that is ready. Start one in another terminal, with `npm start` or `docker compose up`.\n' +
        'If you moved its ports or WAYBILL_STATE_DIR, set the same variables here.',
    );
  }
  const { otlp, traces } = addresses();
  const variables = { ...servers, OTEL_EXPORTER_OTLP_ENDPOINT: otlp, TRACES_URL: traces };
  const settings = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  console.log(`The stack's servers, for a copy of the lesson or an app of your own:\nexport ${settings.join(' ')}\n`);

  const runner = spawn(process.execPath, [RUNNER, step], { env: { ...process.env, ...variables }, stdio: 'inherit' });
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => runner.kill(signal));
  const [code] = await once(runner, 'exit');
  process.exitCode = code ?? 1;
}

async function localServers(): Promise<Variables | undefined> {
  const file = join(stateFolder(), 'variables.json');
  if (!existsSync(file) || !(await findLocalStack())) return undefined;
  return JSON.parse(await readFile(file, 'utf8'));
}

async function composeServers(): Promise<Variables | undefined> {
  const { compose } = await import('./demo/compose-stack.ts');
  // It fails where there is no Docker, or the container is not running.
  const portOf = async (service: string, port: string): Promise<string | undefined> =>
    /:([1-9]\d*)\s*$/.exec(await compose('port', service, port).catch(() => ''))?.[1];
  const [mongo, redis, smtp] = await Promise.all([
    portOf('mongo', '27017'),
    portOf('redis', '6379'),
    portOf('mailpit', '1025'),
  ]);
  if (!mongo || !redis || !smtp) return undefined;
  return {
    MONGODB_URL: `mongodb://127.0.0.1:${mongo}/plain`,
    RABBITMQ_URL: addresses().amqp,
    REDIS_URL: `redis://127.0.0.1:${redis}`,
    SMTP_URL: `smtp://127.0.0.1:${smtp}`,
  };
}
