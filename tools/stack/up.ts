// In a fresh clone this file runs before any package is installed, so what needs a package is imported later.
import { once } from 'node:events';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { step } from '#progress';
import { addresses, hostPort, type PortVariable } from './addresses.ts';
import { findLocalStack, startControl, type Actions } from './control.ts';
import { stateFolder } from './folders.ts';
import { Interrupted, interruption } from './interruption.ts';
import { startMailbox } from './mailbox.ts';
import { listenError } from './ports.ts';
import { startServers } from './servers/all.ts';
import { startService } from './service.ts';
import { startProxy } from './tcp-proxy.ts';
import { serversWelcome, welcome } from './welcome.ts';

const SERVICE_PORTS: PortVariable[] = ['SHIPPING_PORT', 'TRACKING_PORT'];
const SERVER_PORTS: PortVariable[] = ['TRACES_PORT', 'MAIL_PORT', 'OTLP_PORT', 'AMQP_PORT', 'MONGO_PORT'];

type Stop = () => Promise<void>;

interface UpOptions {
  watch?: boolean;
  /** Leaves out shipping and tracking. */
  servers?: boolean;
  /** Installs the packages, while the servers start. */
  install?(options: { signal: AbortSignal }): Promise<void>;
  /** Starts a program on the running servers, and gives the text to print in place of ours. */
  startApp?(stops: Stop[], options: StartOptions): Promise<string>;
}

/** Runs the whole system until it is interrupted or a part of it crashes. */
export async function up(options: UpOptions): Promise<void> {
  await checkNothingIsInTheWay(options.servers ? SERVER_PORTS : [...SERVICE_PORTS, ...SERVER_PORTS]);
  const crash = new AbortController();
  const signal = AbortSignal.any([interruption(), crash.signal]);
  const stops: Stop[] = [];
  try {
    const startOptions = { ...options, signal, onCrash: (error: Error) => crash.abort(error) };
    const text = await start(stops, startOptions);
    console.log((await options.startApp?.(stops, startOptions)) ?? text);
    if (!signal.aborted) await once(signal, 'abort');
    throw signal.reason;
  } catch (error) {
    if (!(signal.reason instanceof Interrupted)) throw signal.reason ?? error;
  } finally {
    console.log('Stopping ...');
    for (const stop of stops.toReversed()) await stop();
  }
}

async function checkNothingIsInTheWay(variables: PortVariable[]): Promise<void> {
  const other = await findLocalStack();
  if (other) {
    throw new Error(
      `Waybill is already running${other.shipping ? ` at ${other.shipping},` : ''} as process ${other.pid}. Stop it first, ` +
        'or give this one its own WAYBILL_STATE_DIR and ports.',
    );
  }

  const problems = [];
  for (const variable of variables) {
    const port = hostPort(variable);
    if (port === 0) continue;
    const twin = variables.find((earlier) => hostPort(earlier) === port);
    const code = await listenError(port);
    if (twin !== variable) problems.push(`${twin} and ${variable} are both ${port}. Change one.`);
    else if (code === 'EADDRINUSE') problems.push(`Port ${port} is taken. Stop what uses it, or set ${variable}.`);
    else if (code) problems.push(`Cannot listen on port ${port} (${code}). Set ${variable} to another.`);
  }
  if (problems.length > 0) throw new Error(problems.join('\n'));
}

interface StartOptions extends UpOptions {
  signal: AbortSignal;
  onCrash(error: Error): void;
}

/** Gives the text that tells the user where everything is. */
async function start(
  stops: Stop[],
  { install, watch, servers: onlyServers, ...options }: StartOptions,
): Promise<string> {
  const folder = stateFolder();
  await mkdir(folder, { recursive: true }).catch((error: Error) => {
    throw new Error(`${error.message}. Set WAYBILL_STATE_DIR to a folder that you can write to.`);
  });
  // First, because it also tells a second `up` that this folder is in use.
  const actions: Actions = new Map();
  stops.push(await startControl(onlyServers ? undefined : addresses().shipping, actions));

  const [servers, mailbox] = await together(options, [
    step('Starting MongoDB, RabbitMQ and Redis', async () => {
      const started = await startServers({ ...options, folder, mongoPort: hostPort('MONGO_PORT') || undefined });
      stops.push(started.stop);
      return started;
    }),
    step('Starting the mail inbox', async () => {
      const started = await startMailbox({ ...options, folder: join(folder, 'mail'), webPort: hostPort('MAIL_PORT') });
      stops.push(started.close);
      return started;
    }),
    Promise.resolve(install?.(options)).then(() => startTracePages(stops)),
  ]);

  const rabbitmq = await startProxy({ host: '127.0.0.1', port: servers.rabbitmq.port }, hostPort('AMQP_PORT'));
  stops.push(rabbitmq.close);
  const redis = await startProxy({ host: '127.0.0.1', port: servers.redis.port });
  stops.push(redis.close);
  const collector = await startProxy({ host: '127.0.0.1', port: hostPort('OTLP_PORT') });
  stops.push(collector.close);
  const proxies = { rabbitmq, redis, collector, mail: mailbox.proxy };
  const { disturbances } = await import('./disturbances.ts');
  disturbances({ servers, mailbox, proxies }).forEach((action, name) => actions.set(name, action));

  const variablesOf = (database: string): Record<string, string> => ({
    MONGODB_URL: `${servers.mongo.url}/${database}`,
    RABBITMQ_URL: addresses().amqp,
    REDIS_URL: `redis://127.0.0.1:${redis.port}`,
    SMTP_URL: `smtp://127.0.0.1:${mailbox.proxy.port}`,
  });
  // Some of these ports are new at each start, so `waybill plain` reads them here.
  const variablesFile = join(folder, 'variables.json');
  await writeFile(variablesFile, JSON.stringify(variablesOf('plain')));
  stops.push(() => rm(variablesFile, { force: true }));
  if (onlyServers) return serversWelcome(variablesOf('app'));

  async function run(name: 'shipping' | 'tracking'): Promise<void> {
    const wiring = { ...variablesOf(name), SHIPPING_URL: addresses().shipping };
    const service = await startService(name, { ...options, watch, wiring, otlp: `http://127.0.0.1:${collector.port}` });
    stops.push(service.stop);
  }
  await step('Starting shipping and tracking', () => together(options, [run('shipping'), run('tracking')]));
  return welcome(servers.mongo.url);
}

function startTracePages(stops: Stop[]): Promise<void> {
  return step('Starting the trace inspector', async () => {
    const { startInspector } = await import('../inspector/inspector.ts');
    const inspector = await startInspector({ port: hostPort('TRACES_PORT'), otlpPort: hostPort('OTLP_PORT') });
    stops.push(inspector.close);
  });
}

/** Like Promise.all, but a failure aborts the others and waits for them, so that nothing starts after the stop. */
async function together<Starts extends Promise<unknown>[]>({ onCrash }: StartOptions, starts: [...Starts]) {
  await Promise.all(starts.map((started) => started.catch(onCrash)));
  return Promise.all(starts);
}
