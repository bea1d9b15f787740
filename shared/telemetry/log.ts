import { context } from '@opentelemetry/api';
import winston from 'winston';
import { ambient } from './ambient.ts';
import { describeError, errorType, isError, read, stackOf } from './errors.ts';
import { type Level, LEVELS } from './log-levels.ts';
import { type Entry, otlpTransport, stdoutTransport } from './log-transports.ts';
import { redact } from './redact.ts';
import { render, type ValuesOf } from './template.ts';

type Write = <Template extends string>(template: Template, ...values: ValuesOf<Template>) => void;
export type Logger = Record<Level, Write>;

let thresholds = new Map<string, number>();
let sink: winston.Logger | undefined;

/** Until this is called nothing is written, so tools and unit tests can import code that logs. The last call counts. */
export function startLogging(service: string, levels: Map<string, number>): void {
  thresholds = levels;
  sink = winston.createLogger({ levels: LEVELS, level: 'debug', format: winston.format((info) => info)() });
  // winston's instrumentation has just added an OTLP transport of its own, which would send each line a second time.
  sink.clear().add(stdoutTransport(service)).add(otlpTransport());
}

/** `log.info('Placed order {OrderId} for {Sku}', { OrderId, Sku })` */
export function logger(area: string): Logger {
  const at =
    (level: Level) =>
    (template: string, values: Record<string, unknown> = {}): void => {
      if (LEVELS[level] > (thresholds.get(area) ?? thresholds.get('') ?? LEVELS.info)) return;
      const { message, properties } = render(template, values);
      for (const [name, value] of Object.entries(ambient() ?? {})) properties[name] = redact(name, value);
      const error = read(values, 'Error');
      if (level === 'error' && isError(error)) {
        properties['exception.type'] = errorType(error);
        properties['exception.message'] = describeError(error);
        properties['exception.stacktrace'] = stackOf(error);
      }
      // The context goes with the entry: winston is a stream, and may hand it on during another request.
      sink?.log({ level, area, template, message, properties, context: context.active() } satisfies Entry);
    };
  return { error: at('error'), warn: at('warn'), info: at('info'), debug: at('debug') };
}
