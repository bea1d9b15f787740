// This runs before the program's own code, so it must import no library that is to be instrumented.
import { within } from '../async/deadline.ts';
import { StartError } from '../health/part.ts';
import type { OnExport } from '../telemetry/export.ts';
import { flushPreloaded } from '../telemetry/preloaded.ts';
import { type Sdk, startSdk } from '../telemetry/sdk.ts';
import { cleanVariables } from './bad-variables.ts';
import { readConfig, telemetryConfig } from './config.ts';

export interface Telemetry extends Sdk {
  /** Sets `service.name`. Nothing is exported before the first call, and later calls change nothing. */
  setName(name: string): void;
  onExport?: OnExport;
  /** Is called before each flush. */
  onFlush?(): void;
}

export const FLUSH_MS = 2000;

let telemetry: Telemetry | undefined;

/** Starts the SDK on the first call, and gives the same one afterwards. A flush before `setName` uses `defaultName`. */
export function startTelemetry(defaultName: string): Telemetry {
  if (telemetry) return telemetry;
  const { LOG_SPAN_EVENTS: spanEvents } = readConfig(telemetryConfig);
  cleanVariables();

  const name = Promise.withResolvers<string>();
  const sdk = startSdk({ name: name.promise, spanEvents, onExport: (...result) => telemetry?.onExport?.(...result) });
  function flush(): Promise<void> {
    name.resolve(defaultName);
    telemetry?.onFlush?.();
    return sdk.flush();
  }
  return (telemetry = { ...sdk, setName: name.resolve, flush });
}

/** Sends the spans, logs and metrics that are left. It gives false if that failed or took more than 2 s. */
export function flushTelemetry(): Promise<boolean> {
  return within(FLUSH_MS, 'The flush', telemetry?.flush() ?? flushPreloaded()).then(
    () => true,
    () => false,
  );
}

/** Ends the process with a line for each mistake. Any other error is thrown on. */
export function refuseToStart(service: string, error: unknown): never {
  if (!(error instanceof StartError)) throw error;
  console.error(error.message.replace(/^/gm, () => `${service} cannot start: `));
  process.exit(1);
}
