import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { meter } from './instruments.ts';
import { warnOnce } from './warnings.ts';

export type Signal = 'spans' | 'logs';

export const dropped: Record<Signal, number> = { spans: 0, logs: 0 };

/** Nothing records here. It stays for programs that import it. @public */
export const processorMetrics: MeterProvider = new MeterProvider();

export function countDropped(signal: Signal, count: number, cause: string, detail?: string): void {
  dropped[signal] += count;
  warnOnce(`Dropped ${signal}, because ${cause}`, detail);
}

export function observeDropped(): void {
  meter()
    .createObservableCounter('waybill.telemetry.dropped', { unit: '{item}' })
    .addCallback((result) => {
      for (const [signal, count] of Object.entries(dropped)) result.observe(count, { 'waybill.signal': signal });
    });
}
