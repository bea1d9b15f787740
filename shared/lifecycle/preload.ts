// The two ways to start OpenTelemetry before a program's own code, so that its libraries are traced.
import { pathToFileURL } from 'node:url';
import { endOpenSpans } from '../telemetry/open-spans.ts';
import { appName } from './app-name.ts';
import { cleanVariables } from './bad-variables.ts';
import { flushTelemetry, refuseToStart, startTelemetry, type Telemetry } from './start-telemetry.ts';

/** How long a program has, once it is loaded, to give `runService` its name. Nothing is exported before it has one. */
const NAMING_MS = { serve: 3000, register: 1000 };

/** `waybill serve <file>` */
export async function serve(file: string, name: string): Promise<void> {
  // As if Node had been given the file itself.
  process.argv.splice(1, Infinity, file);
  try {
    const telemetry = await prepare(name);
    await import(pathToFileURL(file).href);
    setTimeout(telemetry.setName, NAMING_MS.serve, name).unref();
    flushAtTheEnd(telemetry, () => process.exit(0));
  } catch (error) {
    refuseToStart(name, error);
  }
}

/** `node --import waybill/register` */
export async function register(): Promise<void> {
  // A service refuses to start with a bad endpoint, but telemetry must not stop someone else's app.
  cleanVariables();
  const name = appName();
  const telemetry = await prepare(name);
  setTimeout(telemetry.setName, NAMING_MS.register, name).unref();
  // Our listener is gone by then, so the signal ends the process as it would have without us.
  flushAtTheEnd(telemetry, (signal) => process.kill(process.pid, signal));
}

async function prepare(name: string): Promise<Telemetry> {
  const telemetry = startTelemetry(name);
  // Only now, because it loads winston, which is to be instrumented.
  const { startAppLogging, watchTelemetry } = await import('./logging.ts');
  startAppLogging(name);
  watchTelemetry(telemetry);
  return telemetry;
}

/** A program that listens for one of these events ends in its own way. */
function flushAtTheEnd(telemetry: Telemetry, endOn: (signal: NodeJS.Signals) => void): void {
  process.once('beforeExit', async () => {
    if (process.listenerCount('beforeExit') === 0) endOpenSpans({ mayGoOn: true });
    // An exporter that still tries to reach the collector would keep the finished program alive.
    if (!(await flushTelemetry()) && process.listenerCount('beforeExit') === 0) process.exit();
  });
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.prependOnceListener(signal, () => {
      const mayGoOn = process.listenerCount(signal) > 0;
      // From now on a flush may be the last.
      telemetry.onFlush = () => endOpenSpans({ mayGoOn });
      if (!mayGoOn) void flushTelemetry().then(() => endOn(signal));
    });
  }
}
