// The life of a service process: configuration, telemetry, start, and an orderly end.
import type { z } from 'zod';
import { atMost } from '../async/deadline.ts';
import type { Dependency } from '../health/dependency.ts';
import { type Part, StartError } from '../health/part.ts';
import { type Api, listen } from '../http/server.ts';
import { detached } from '../telemetry/ambient.ts';
import { meter } from '../telemetry/instruments.ts';
import { logger, startLogging } from '../telemetry/log.ts';
import { endOpenSpans } from '../telemetry/open-spans.ts';
import { addPrivateNames } from '../telemetry/private-names.ts';
import { type baseConfig, readConfig } from './config.ts';
import { watchTelemetry } from './logging.ts';
import { FLUSH_MS, flushTelemetry, refuseToStart, startTelemetry } from './start-telemetry.ts';

/** @public */
export type { Part };

const log = logger('lifecycle');
const START_MS = 3000;
/** No client is waiting for a message, so consumers can wait longer for the first connections than the API does. */
const HOLD_MS = 10_000;
// With FLUSH_MS, these stay under the 10 s after which Docker kills.
const DRAIN_MS = 5500;
const STOP_MS = 1500;
const LAST_LINE_MS = 100;

type Settings = z.infer<typeof baseConfig>;

export interface Service<Config> {
  name: string;
  /** Used unless PORT is set. */
  port: number;
  /** The environment variables. Extend `commonConfig`, or `baseConfig` if there is no broker. */
  config: z.ZodType<Config>;
  /** Names of fields to keep out of telemetry, beside the usual ones such as `email` and `password`. */
  privateFields?: readonly string[];
  /** Wires the service up. Pass each part through `use`, so that it is checked for health and stopped. */
  start(config: Config, use: <T extends Part>(part: T) => T): Api | void;
}

export function runService<Config extends Settings>(service: Service<Config>): Promise<void> {
  return run(service).catch((error: unknown) => refuseToStart(service.name, error));
}

async function run<Config extends Settings>(service: Service<Config>): Promise<void> {
  const config = readConfig(service.config);
  const telemetry = startTelemetry(service.name);
  telemetry.setName(service.name);
  addPrivateNames(service.privateFields ?? []);
  startLogging(service.name, config.LOG_LEVEL);
  const collector = watchTelemetry(telemetry);

  const parts: Part[] = [];
  const isStopping = endInOrder(parts);
  const api = service.start(config, use) ?? {};
  const dependencies = [...dependenciesOf(parts), ...collector];
  meter()
    .createObservableGauge('waybill.dependency.up')
    .addCallback((result) => {
      for (const { name, isUp } of dependencies) result.observe(Number(isUp), { 'waybill.dependency': name });
    });

  const starting = new Set(parts);
  const allStarted = Promise.all(parts.map(untilStarted));
  const hold = atMost(HOLD_MS, allStarted);
  for (const part of parts) part.holdUntil?.(hold);
  // A server that is down does not hold up the start: the service says so, and keeps trying.
  await atMost(START_MS, allStarted);
  if (isStopping()) return;
  const address = { host: config.HOST, port: config.PORT ?? service.port };
  const connecting = (): Dependency[] => dependenciesOf([...starting]);
  parts.push(await listen(service.name, api, address, { dependencies, connecting, isStopping }));

  function use<T extends Part>(part: T): T {
    parts.push(part);
    return part;
  }

  async function untilStarted(part: Part): Promise<void> {
    await part.started?.catch((error: unknown) => {
      if (error instanceof StartError) refuseToStart(service.name, error);
    });
    starting.delete(part);
  }
}

function dependenciesOf(parts: Part[]): Dependency[] {
  return [...new Set(parts.flatMap((part) => part.dependencies ?? []))];
}

/** Handles signals and crashes. The function that it returns tells whether the end has begun. */
function endInOrder(parts: Part[]): () => boolean {
  let isStopping = false;

  async function exit(code: number): Promise<never> {
    const stdout = (): Promise<unknown> => new Promise((resolve) => process.stdout.write('', resolve));
    endOpenSpans();
    const [isSent] = await Promise.all([flushTelemetry(), atMost(FLUSH_MS, stdout())]);
    if (!isSent) {
      // The counter of dropped telemetry cannot be exported any more, so only stdout can tell of this loss.
      log.warn('Stopped before all telemetry was sent');
      await atMost(LAST_LINE_MS, stdout());
    }
    process.exit(code);
  }

  async function stop(signal: string): Promise<void> {
    if (isStopping) return;
    isStopping = true;
    log.info('Stopping on {Signal}', { Signal: signal });
    await atMost(DRAIN_MS, Promise.all(parts.map((part) => part.drain?.())));
    for (const dependency of dependenciesOf(parts)) dependency.markClosing();
    const inReverse = parts.reduceRight((earlier, part) => earlier.finally(() => part.stop?.()), Promise.resolve());
    await atMost(STOP_MS, inReverse);
    await exit(0);
  }

  function crash(error: unknown): void {
    isStopping = true;
    detached(() => log.error('Crashed: {Error}', { Error: error }));
    void exit(1);
    void Promise.allSettled(parts.map(async (part) => (part.halt ? part.halt() : part.drain?.())));
  }

  process.on('SIGTERM', stop).on('SIGINT', stop).on('uncaughtException', crash);
  return () => isStopping;
}
