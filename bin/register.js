// `node --import waybill/register app.js`: starts OpenTelemetry before an app that keeps its own start and end.
import { existsSync, realpathSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { checkIsBuilt, hasSource, load, useSourceAsPackage } from './kit.js';

/** OpenTelemetry's SDK needs 22.15. The source also needs a Node that strips types. */
const LEAST_NODE = hasSource ? '22.18' : '22.15';
/** NODE_OPTIONS also reaches the package manager that starts the app, and `waybill`, which starts the SDK itself. */
const LAUNCHER = /[\\/](bin|dist|releases)[\\/](npm|npx|pnpm|pnpx|yarn|corepack|waybill)(-[\w.]+)?\.[cm]?js$/;

const main = process.argv[1] ?? '';
const isLauncher = existsSync(main) && LAUNCHER.test(realpathSync(main));

// A child process inherits the variable, and in another folder it would not find the package by its name.
if (process.env.NODE_OPTIONS) {
  process.env.NODE_OPTIONS = process.env.NODE_OPTIONS.replace(
    /(?<=^|[\s="])waybill\/register\b/,
    () => import.meta.url,
  );
}

if (isLauncher) {
  // The app that it starts comes here again.
} else if (process.versions.node.localeCompare(LEAST_NODE, 'en', { numeric: true }) < 0) {
  const problem = `waybill/register needs Node ${LEAST_NODE} or later, and this is Node ${process.versions.node}.`;
  const effect = "The app gets no telemetry, and cannot import 'waybill'. Put `npx waybill exec` before `node`.";
  if (isMainThread) console.error(`${problem} ${effect}`);
} else {
  checkIsBuilt();
  useSourceAsPackage();
  // A worker, such as a pino transport, gets no signal to flush on, and an SDK of its own would delay its start.
  if (isMainThread) await (await load('shared/lifecycle/preload')).register();
}
