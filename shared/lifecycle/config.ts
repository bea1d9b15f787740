import { z } from 'zod';
import { ESCAPE_ADVICE, hasSoundEscapes } from '../formats/url.ts';
import { StartError } from '../health/part.ts';
import { logLevels } from '../telemetry/log-levels.ts';

const REQUIRED = 'is not set';

/** Reads the variables of `schema`. Spaces around a value do not count, and an empty variable is unset. */
export function readConfig<T>(schema: z.ZodType<T>, env: NodeJS.ProcessEnv = process.env): T {
  const entries = Object.entries(env).map(([name, value]) => [name, value?.trim() || undefined]);
  const result = schema.safeParse(Object.fromEntries(entries), {
    error: (issue) => (issue.input === undefined ? REQUIRED : undefined),
  });
  if (result.success) return result.data;
  // No message repeats the value: it may hold a password.
  throw new StartError(result.error.issues.map(({ path, message }) => `${String(path[0])} ${message}`).join('\n'));
}

export function wholeNumber(min: number, max: number): z.ZodType<number, string> {
  const isInRange = (text: string): boolean => /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max;
  return z.string().refine(isInRange, `must be a whole number from ${min} to ${max}`).transform(Number);
}

export function choice<const T extends readonly string[]>(...values: T): z.ZodType<T[number], string> {
  const error = `must be ${values.join(' or ')}`;
  const find = (text: string): T[number] | undefined => values.find((one) => one.toLowerCase() === text.toLowerCase());
  return z
    .string({ error })
    .refine(find, error)
    .transform((text) => find(text)!);
}

export function url(...schemes: string[]): z.ZodType<string, string> {
  const begin = `must be a URL that begins with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`;
  return z
    .string()
    .transform((text) => text.replace(/^[a-z]+:/i, (scheme) => scheme.toLowerCase()))
    .refine((text) => schemes.some((scheme) => text.startsWith(`${scheme}://`)) && URL.parse(text)?.hostname, {
      error: ({ input }) => (hasSoundEscapes(String(input)) ? begin : ESCAPE_ADVICE),
      abort: true,
    })
    .refine(hasSoundEscapes, ESCAPE_ADVICE);
}

/** One value, or several with commas between them. */
export function list<T>(element: z.ZodType<T, string>): z.ZodType<T[], string> {
  return z
    .string()
    .transform((text) => text.split(/\s*,\s*/).filter(Boolean))
    .pipe(z.array(element).min(1, REQUIRED));
}

const BAD_HOST = 'must be an IP address or a host name, with no scheme or port';
const protocol = choice('http/protobuf', 'http/json', 'grpc').optional();
const exporters = list(choice('otlp', 'console', 'none')).optional();

/** gRPC's endpoint may also be `host:port`, with no scheme. */
function endpoint(signal: string = ''): z.ZodType<string | undefined> {
  const { [`OTEL_EXPORTER_OTLP_${signal}_PROTOCOL`]: own, OTEL_EXPORTER_OTLP_PROTOCOL: common } = process.env;
  const isGrpc = (own?.trim() || common?.trim())?.toLowerCase() === 'grpc';
  const withScheme = url('http', 'https');
  const hostAndPort = z.string().refine((text) => /^[^\s/@]+:\d+$/.test(text) && URL.canParse(`http://${text}`));
  return (isGrpc ? z.union([hostAndPort, withScheme], 'must be a URL, or host:port') : withScheme).optional();
}

/** The SDK reads the OTEL variables itself, but on a bad value it would use its default and send to nowhere. */
export const telemetryConfig = z.object({
  LOG_SPAN_EVENTS: z.stringbool('must be true or false').prefault('false'),
  LOG_STDOUT_FORMAT: choice('json', 'text').optional(),
  OTEL_EXPORTER_OTLP_ENDPOINT: endpoint(),
  OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: endpoint('TRACES'),
  OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: endpoint('LOGS'),
  OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: endpoint('METRICS'),
  OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
  OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: protocol,
  OTEL_EXPORTER_OTLP_LOGS_PROTOCOL: protocol,
  OTEL_EXPORTER_OTLP_METRICS_PROTOCOL: protocol,
  OTEL_TRACES_EXPORTER: exporters,
  OTEL_LOGS_EXPORTER: exporters,
});

/** What `runService` reads for every service. */
export const baseConfig = z.object({
  HOST: z.union([z.hostname(BAD_HOST), z.ipv6(BAD_HOST)], BAD_HOST).default('127.0.0.1'),
  PORT: wholeNumber(0, 65_535).optional(),
  LOG_LEVEL: logLevels.prefault('info'),
});

/** The same for a service that uses RabbitMQ. */
export const commonConfig = baseConfig.extend({ RABBITMQ_URL: list(url('amqp', 'amqps')) });
