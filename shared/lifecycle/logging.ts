// The kit's own log lines, in any program. Importing this file starts them.
import { Dependency } from '../health/dependency.ts';
import { logger, startLogging } from '../telemetry/log.ts';
import { logLevels } from '../telemetry/log-levels.ts';
import { addPrivateNames } from '../telemetry/private-names.ts';
import { onWarning } from '../telemetry/warnings.ts';
import { appName } from './app-name.ts';
import type { Telemetry } from './start-telemetry.ts';

const log = logger('lifecycle');
const collector = new Dependency('collector');
let hasWarned = false;

addPrivateNames(process.env.PRIVATE_FIELDS?.split(',').filter((name) => name.trim()) ?? []);
startAppLogging(appName());

/** An app's LOG_LEVEL may be meant for its own logger, such as pino's `trace`. That is no mistake, and gives `info`. */
export function startAppLogging(name: string): void {
  startLogging(name, logLevels.safeParse(process.env.LOG_LEVEL).data ?? new Map());
}

/** Logs, once, what is wrong with the SDK and when the collector is down. It gives the collector, if we export. */
export function watchTelemetry(telemetry: Telemetry): Dependency[] {
  if (!hasWarned) warnAbout(telemetry);
  hasWarned = true;
  telemetry.onExport = (signal, { error }) =>
    error ? collector.markDown(new Error(`An export of ${signal} failed`)) : collector.markUp();
  return telemetry.isOurs ? [collector] : [];
}

function warnAbout({ preloaded, unknownPropagators = [] }: Telemetry): void {
  onWarning((Problem) => log.warn('Telemetry: {Problem}', { Problem }));
  if (preloaded?.isUsable) {
    log.warn(
      'Another OpenTelemetry SDK is preloaded, and exports in place of ours. These no longer apply: redaction of spans and of other loggers, LOG_SPAN_EVENTS, the check on the collector, and the service name (set OTEL_SERVICE_NAME). If a span is doubled, name its instrumentation in OTEL_NODE_DISABLED_INSTRUMENTATIONS',
    );
  } else if (preloaded) {
    log.warn(
      'Another OpenTelemetry SDK is preloaded with the older API version {Version}, which would turn our telemetry off. Our SDK runs beside it. Redaction does not apply to what the preloaded instrumentations record',
      { Version: preloaded.version },
    );
  }
  if (unknownPropagators.length > 0) {
    log.warn('Ignored {Names} in OTEL_PROPAGATORS, which takes tracecontext, baggage, b3, b3multi and none', {
      Names: unknownPropagators.join(', '),
    });
  }
}
