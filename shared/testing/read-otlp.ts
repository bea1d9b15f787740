import { z } from 'zod';
import { asText, LEVELS, SPAN_KINDS } from './model.ts';
import type { Attributes, LogRecord, MetricPoint, Span, Value } from './model.ts';

// These schemas take OTLP/JSON, where ids are hex and 64-bit integers may be strings, and decoded protobuf alike.

const list = <T extends z.ZodType>(item: T) => z.array(item).default([]);
const number = z.coerce.number();
const time = number.min(0).max(2 ** 64);
const id = (digits: number) =>
  z.preprocess(
    (value) => (Buffer.isBuffer(value) ? value.toString('hex') : value),
    z
      .string()
      .toLowerCase()
      .regex(new RegExp(`^([\\da-f]{${digits}})?$`), `expected ${digits} hex digits`),
  );

// Attributes are most of every payload, and a plain walk reads them several times faster than a recursive schema.
const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;

function readValue(any: unknown): Value {
  if (!isObject(any)) return null;
  if (typeof any.stringValue === 'string') return any.stringValue;
  if (typeof any.boolValue === 'boolean') return any.boolValue;
  if (any.intValue !== undefined) {
    return Number.isSafeInteger(Number(any.intValue)) ? Number(any.intValue) : String(any.intValue);
  }
  if (any.doubleValue !== undefined) return Number(any.doubleValue);
  if (isObject(any.kvlistValue)) return readAttributes(any.kvlistValue.values);
  if (isObject(any.arrayValue)) return Array.isArray(any.arrayValue.values) ? any.arrayValue.values.map(readValue) : [];
  if (Buffer.isBuffer(any.bytesValue)) return any.bytesValue.toString('base64');
  return typeof any.bytesValue === 'string' ? any.bytesValue : null;
}

function readAttributes(pairs: unknown): Attributes {
  if (!Array.isArray(pairs)) return {};
  return Object.fromEntries(pairs.filter(isObject).map(({ key, value }) => [String(key), readValue(value)]));
}

const attributes = z.unknown().transform(readAttributes).prefault([]);
const resource = z
  .object({ attributes })
  .transform((it) => ({ service: asText(it.attributes['service.name'] ?? 'unknown'), resource: it.attributes }))
  .prefault({});

const event = z
  .object({ name: z.string().default(''), timeUnixNano: time.default(0), attributes })
  .transform((it) => ({ name: it.name, timeMs: it.timeUnixNano / 1e6, attributes: it.attributes }));
const link = z.object({ traceId: id(32).default(''), spanId: id(16).default(''), attributes });
const span = z.object({
  traceId: id(32).refine(Boolean),
  spanId: id(16).refine(Boolean),
  parentSpanId: id(16).optional(),
  name: z.string().default(''),
  kind: z.number().default(0),
  startTimeUnixNano: time,
  endTimeUnixNano: time,
  attributes,
  events: list(event),
  links: list(link),
  status: z.object({ code: z.number().optional(), message: z.string().optional() }).optional(),
});
const spans = z.object({
  resourceSpans: list(z.object({ resource, scopeSpans: list(z.object({ spans: list(span) })) })),
});

export function readSpans(payload: unknown): Span[] {
  return spans.parse(payload).resourceSpans.flatMap(({ resource: origin, scopeSpans }) =>
    scopeSpans
      .flatMap((scope) => scope.spans)
      .map(({ parentSpanId, kind, startTimeUnixNano, endTimeUnixNano, status, ...same }) => ({
        ...same,
        ...origin,
        parentId: parentSpanId || undefined,
        kind: SPAN_KINDS[kind - 1] ?? 'internal',
        startMs: startTimeUnixNano / 1e6,
        endMs: Math.max(startTimeUnixNano, endTimeUnixNano) / 1e6,
        error: status?.code === 2 ? status.message || asText(same.attributes['error.type'] || 'error') : undefined,
      })),
  );
}

const log = z.object({
  traceId: id(32).optional(),
  spanId: id(16).optional(),
  timeUnixNano: time.default(0),
  observedTimeUnixNano: time.default(0),
  severityNumber: z.number().default(0),
  body: z.unknown().transform(readValue).prefault({}),
  attributes,
});
const logs = z.object({
  resourceLogs: list(z.object({ resource, scopeLogs: list(z.object({ logRecords: list(log) })) })),
});

export function readLogs(payload: unknown): LogRecord[] {
  return logs.parse(payload).resourceLogs.flatMap(({ resource: origin, scopeLogs }) =>
    scopeLogs
      .flatMap((scope) => scope.logRecords)
      .map((it) => ({
        traceId: it.traceId || undefined,
        spanId: it.spanId || undefined,
        timeMs: (it.timeUnixNano || it.observedTimeUnixNano) / 1e6,
        level: LEVELS[Math.floor((it.severityNumber - 1) / 4)] ?? 'info',
        body: asText(it.body ?? ''),
        attributes: it.attributes,
        ...origin,
      })),
  );
}

const point = z
  .object({ attributes, asDouble: number.nullish().catch(NaN), asInt: number.optional(), count: number.optional() })
  .transform((it) => ({ attributes: it.attributes, value: it.asDouble ?? it.asInt ?? it.count ?? 0 }));
const data = z.object({ dataPoints: list(point) }).optional();
const metric = z.object({
  name: z.string(),
  unit: z.string().default(''),
  gauge: data,
  sum: data,
  histogram: data,
  exponentialHistogram: data,
});
const metrics = z.object({
  resourceMetrics: list(z.object({ resource, scopeMetrics: list(z.object({ metrics: list(metric) })) })),
});

export function readMetrics(payload: unknown): MetricPoint[] {
  return metrics.parse(payload).resourceMetrics.flatMap(({ resource: { service }, scopeMetrics }) =>
    scopeMetrics
      .flatMap((scope) => scope.metrics)
      .flatMap(({ name, unit, gauge, sum, histogram, exponentialHistogram }) => {
        const points = (gauge ?? sum ?? histogram ?? exponentialHistogram)?.dataPoints ?? [];
        return points.map((it) => ({ service, name, unit, ...it }));
      }),
  );
}
