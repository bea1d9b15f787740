import { findPackageJSON } from 'node:module';
import { dirname, join } from 'node:path';
import { addresses } from './addresses.ts';
import { startDaemon, type Daemon, type DaemonOptions } from './daemon.ts';
import { DEMO_SOURCE } from './demo-source.ts';

export const launcher = join(dirname(findPackageJSON(import.meta.url) ?? '.'), 'bin', 'waybill.js');

interface ServiceOptions extends Pick<DaemonOptions, 'signal' | 'onCrash'> {
  /** The addresses of this stack's servers, which the user's environment must not override. */
  wiring: NodeJS.ProcessEnv;
  /** Where its telemetry goes, unless the user's environment says otherwise. */
  otlp: string;
  watch?: boolean;
}

function isReady(serviceUrl: string): Promise<boolean> {
  return fetch(`${serviceUrl}/health/ready`, { signal: AbortSignal.timeout(5000) }).then(
    (response) => response.text().then(() => response.ok),
    () => false,
  );
}

/** Its secret is public, so only a shipping that is open to everyone anyway gets this source. */
function demoWebhookSource(): NodeJS.ProcessEnv {
  if ((process.env.AUTH?.trim().toLowerCase() || 'none') !== 'none') return {};
  const { name, secret } = DEMO_SOURCE;
  return { WEBHOOK_SOURCES: JSON.stringify([{ name, adapter: 'standard', secrets: [secret] }]) };
}

/** Runs a service by its production command. It inherits the user's environment. */
export function startService(name: 'shipping' | 'tracking', options: ServiceOptions): Promise<Daemon> {
  const { wiring, otlp, watch, signal, onCrash } = options;
  const urls = addresses();
  const defaults = Object.entries({
    AUTH: 'none',
    ...(name === 'shipping' && demoWebhookSource()),
    LOG_STDOUT_FORMAT: 'text',
    PUBLIC_URL: urls.tracking,
    OTEL_EXPORTER_OTLP_ENDPOINT: otlp,
    OTEL_BSP_SCHEDULE_DELAY: '500',
    OTEL_METRIC_EXPORT_INTERVAL: '5000',
  }).filter(([variable]) => !process.env[variable]?.trim());

  return startDaemon({
    name,
    command: [process.execPath, ...(watch ? ['--watch', '--watch-preserve-output'] : []), launcher, 'serve', name],
    env: { ...Object.fromEntries(defaults), ...wiring, HOST: '127.0.0.1', PORT: new URL(urls[name]).port },
    isReady: () => isReady(urls[name]),
    signal,
    onCrash,
  });
}
