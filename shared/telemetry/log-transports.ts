// Each log entry is written once to stdout and sent once over OTLP.
import { styleText } from 'node:util';
import { type AnyValue, type Context, diag, isSpanContextValid, logs, SeverityNumber, trace } from '@opentelemetry/api';
import Transport from 'winston-transport';
import type { Level } from './log-levels.ts';
import { printable } from './printable.ts';

export interface Entry {
  level: Level;
  area: string;
  template: string;
  message: string;
  properties: Record<string, AnyValue>;
  context: Context;
}

const SEVERITY = {
  error: SeverityNumber.ERROR,
  warn: SeverityNumber.WARN,
  info: SeverityNumber.INFO,
  debug: SeverityNumber.DEBUG,
};
const COLOUR = { error: 'red', warn: 'yellow', info: 'green', debug: 'gray' } as const;
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;

function ignore(): void {}

/** A failure must reach neither the caller nor winston, which would write no more lines. */
function transport(write: (entry: Entry) => void): Transport {
  return new Transport({
    log(entry: Entry, next: () => void) {
      try {
        write(entry);
      } catch (error) {
        diag.error('A log line could not be written', error);
      }
      next();
    },
  });
}

export function otlpTransport(): Transport {
  return transport(({ level, area, template, message, properties, context }) =>
    logs.getLogger(area).emit({
      severityNumber: SEVERITY[level],
      severityText: level,
      body: message,
      attributes: { ...properties, 'message_template.text': template },
      context,
    }),
  );
}

export function stdoutTransport(service: string): Transport {
  // startTelemetry has checked the variable, and written it back in its clean form.
  const chosen = process.env.LOG_STDOUT_FORMAT?.trim() || (process.stdout.isTTY ? 'text' : 'json');
  const format = chosen === 'text' ? readable : json;
  // A reader that has gone (EPIPE) or has stopped reading must neither end the service nor fill its memory.
  process.stdout.off('error', ignore).on('error', ignore);
  return transport((entry) => {
    if (process.stdout.writableLength < MAX_UNREAD_BYTES) process.stdout.write(`${format(service, entry)}\n`);
  });
}

function idsOf({ context }: Entry): { traceId?: string; spanId?: string } {
  const ids = trace.getSpanContext(context);
  return ids && isSpanContextValid(ids) ? ids : {};
}

function json(service: string, entry: Entry): string {
  const { level, area, message, template, properties } = entry;
  const { traceId, spanId } = idsOf(entry);
  const time = new Date().toISOString();
  // JSON leaves some control characters as they are, and their escapes are JSON too.
  return printable(JSON.stringify({ time, level, service, area, message, template, traceId, spanId, ...properties }));
}

function readable(service: string, entry: Entry): string {
  const time = styleText('gray', new Date().toISOString().slice(11, 23));
  const level = styleText(COLOUR[entry.level], entry.level.padEnd(5));
  const line = `${time} ${level} ${service} ${printable(entry.message)} ${styleText('gray', idsOf(entry).traceId ?? '')}`;
  const stack = entry.properties['exception.stacktrace'];
  return stack ? `${line}\n${stack}` : line;
}
