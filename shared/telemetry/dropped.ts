// The SDK's processors count what they lose in metrics of their own, whose names are still experimental.
// We read those, and publish the losses under one stable name.
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { meter } from './instruments.ts';

const COUNTERS = { spans: 'otel.sdk.processor.span.processed', logs: 'otel.sdk.processor.log.processed' };

export type Signal = keyof typeof COUNTERS;

/** What the export queues have lost, after the processors handed it on. */
export const dropped: Record<Signal, number> = { spans: 0, logs: 0 };

class OnDemandReader extends MetricReader {
  protected async onForceFlush(): Promise<void> {}
  protected async onShutdown(): Promise<void> {}
}

const reader = new OnDemandReader();
export const processorMetrics: MeterProvider = new MeterProvider({ readers: [reader] });

export function observeDropped(): void {
  meter()
    .createObservableCounter('waybill.telemetry.dropped', { unit: '{item}' })
    .addCallback(async (result) => {
      const metrics = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
      for (const signal of ['spans', 'logs'] as const) {
        const name = COUNTERS[signal];
        let lost = dropped[signal];
        for (const { attributes, value } of metrics.find((one) => one.descriptor.name === name)?.dataPoints ?? []) {
          if (attributes['error.type']) lost += Number(value);
        }
        result.observe(lost, { 'waybill.signal': signal });
      }
    });
}
