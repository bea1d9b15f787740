// On a bad value the SDK may hang, throw, or use a default without a word.
import { existsSync } from 'node:fs';
import { parseKeyPairsIntoRecord } from '@opentelemetry/core';
import { z } from 'zod';
import { warnOnce } from '../telemetry/warnings.ts';
import { choice, list, telemetryConfig, wholeNumber } from './config.ts';

const MAX_TIMER = 2 ** 31 - 1;
const SAMPLERS = ['always_on', 'always_off', 'traceidratio'].flatMap((name) => [name, `parentbased_${name}`]);

/** The variables that `telemetryConfig` lacks. The first match counts. */
const RULES: [RegExp, z.ZodType][] = [
  [/^OTEL_(.+_(SCHEDULE_DELAY|LIMIT)|(BSP|BLRP)_EXPORT_TIMEOUT)$/, wholeNumber(0, MAX_TIMER)],
  [/^OTEL_(BSP|BLRP|METRIC|EXPORTER)_.*(SIZE|INTERVAL|TIMEOUT)$/, wholeNumber(1, MAX_TIMER)],
  [/^OTEL_EXPORTER_PROMETHEUS_PORT$/, wholeNumber(0, 65_535)],
  [/^OTEL_(SDK_DISABLED|EXPORTER_OTLP.*_INSECURE)$/, choice('true', 'false')],
  [/^OTEL_EXPORTER_OTLP.*_COMPRESSION$/, choice('gzip', 'none')],
  [/^OTEL_EXPORTER_OTLP.*_TEMPORALITY_PREFERENCE$/, choice('cumulative', 'delta', 'lowmemory')],
  [/^OTEL_EXPORTER_OTLP.*_(CERTIFICATE|KEY)$/, z.string().refine(existsSync, 'must name a file')],
  [/^OTEL_EXPORTER_OTLP.*_HEADERS$/, z.string().refine(areHeaders, 'must be name=value pairs in ASCII')],
  [/^OTEL_RESOURCE_ATTRIBUTES$/, list(z.string().includes('=', 'must be name=value pairs'))],
  [/^OTEL_METRICS_EXPORTER$/, list(choice('otlp', 'console', 'prometheus', 'none'))],
  [/^OTEL_LOG_LEVEL$/, choice('none', 'error', 'warn', 'info', 'debug', 'verbose', 'all')],
  [/^OTEL_TRACES_SAMPLER$/, choice(...SAMPLERS)],
  [/^OTEL_TRACES_SAMPLER_ARG$/, z.string().refine((text) => +text >= 0 && +text <= 1, 'must be from 0 to 1')],
];

/** The SDK reads process.env itself. So each value is written back in its clean form, or removed with a warning. */
export function cleanVariables(): void {
  const checked = new Map<string, z.ZodType>(Object.entries(telemetryConfig.shape));
  for (const [name, value = ''] of Object.entries(process.env)) {
    const schema = checked.get(name) ?? RULES.find(([pattern]) => pattern.test(name))?.[1];
    if (!schema || !value.trim()) continue;
    const { data, error } = schema.safeParse(value.trim());
    if (error) {
      delete process.env[name];
      warnOnce(`Ignored ${name}, which ${error.issues[0]?.message}`);
    } else process.env[name] = String(data);
  }
}

function areHeaders(text: string): boolean {
  const headers = Object.entries(parseKeyPairsIntoRecord(text));
  return headers.length > 0 && headers.every(([name, value]) => /^[\w.-]+$/.test(name) && /^[ -~]*$/.test(value));
}
