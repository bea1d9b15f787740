// Every span and log record passes these before it is exported, whether the kit, a user or an instrumentation made it.
import { type Attributes, trace } from '@opentelemetry/api';
import type { LogRecordProcessor } from '@opentelemetry/sdk-logs';
import type { SpanProcessor } from '@opentelemetry/sdk-trace';
import { ambient } from './ambient.ts';
import { asText, MAX_ELEMENTS, redact, redactAttributes } from './redact.ts';
import { redactText } from './redact-text.ts';

export const NOTHING_TO_FLUSH = { async forceFlush(): Promise<void> {}, async shutdown(): Promise<void> {} };

/** Gives each span the tenant of its request, and redacts it. */
export const redactSpans: SpanProcessor = {
  onStart(span, parent) {
    const tenant = ambient(parent)?.['tenant.id'];
    if (tenant) span.setAttribute('tenant.id', tenant);
  },
  onEnding(span) {
    span.updateName(redactText(span.name));
    span.status.message &&= redactText(span.status.message);
    for (const event of span.events) event.name = redactText(event.name);
    for (const { attributes } of [span, ...span.events, ...span.links]) redactAttributes(attributes);
  },
  onEnd() {},
  ...NOTHING_TO_FLUSH,
};

/** Gives each log record the ambient attributes of its request, and redacts it. */
export const redactLogs: LogRecordProcessor = {
  onEmit(record, context) {
    const values = ambient(context);
    for (const name in values) if (!Object.hasOwn(record.attributes, name)) record.setAttribute(name, values[name]);
    record.setBody(redact('', record.body));
    redactAttributes(record.attributes, MAX_ELEMENTS);
  },
  ...NOTHING_TO_FLUSH,
};

/** Jaeger takes no logs, but it shows span events. The Collector knows these by `waybill.log_line`. */
export const logsAsSpanEvents: LogRecordProcessor = {
  onEmit({ body, severityText, attributes }, context) {
    const span = context && trace.getSpan(context);
    if (!span?.isRecording()) return;
    const flat: Attributes = {};
    // An event's attributes cannot be nested.
    for (const [name, value] of Object.entries(attributes))
      flat[name] = typeof value === 'object' ? asText(value) : value;
    span.addEvent(asText(body), { ...flat, level: severityText, 'waybill.log_line': true });
  },
  ...NOTHING_TO_FLUSH,
};
