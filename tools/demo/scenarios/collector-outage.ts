import { setTimeout as sleep } from 'node:timers/promises';
import { addresses } from '../../stack/addresses.ts';
import { fetchTrace } from '../../trace/fetch-trace.ts';
import { mergeLogLines } from '../../trace/log-lines.ts';
import { mailed, tracked } from '../claims.ts';
import type { Stage } from '../stage.ts';

/** Longer than the 10 s after which OpenTelemetry's exporters give a batch up. */
const OUTAGE_SECONDS = 15;

export async function play({ stack, client, introduce, step, signal, ...stage }: Stage): Promise<void> {
  introduce('Collector outage', 'nothing: the trace arrives late, and lacks no span and no log line.');
  const { shipping, traces } = addresses();
  const number = await stage.newShipment();

  step(`Taking the OTLP endpoint away for ${OUTAGE_SECONDS} s, and updating a shipment`);
  await stack.stop('collector');
  const updated = await client.update(number, 'Dispatched');
  step(`Shipping answered ${updated.status} all the same`);
  await sleep(OUTAGE_SECONDS * 1000, undefined, { signal });
  const health = await fetch(`${shipping}/health/ready`, { signal }).then((response) => response.text());
  const early = await fetchTrace(traces, updated.traceId);
  step('Bringing it back');
  await stack.restore();

  await stage.show(updated, {
    'During the outage, health showed the collector as down': () => health.includes('"collector":"down"'),
    'Nothing of the trace arrived until it was back': () => !early,
    'The history and the mail have their spans': (trace) => tracked(trace) && mailed(trace),
    'Each of the three log lines arrived once': (trace) =>
      ['Updated shipment', 'Tracked shipment', 'Sent the'].every(
        (start) => mergeLogLines(trace).logs.filter(({ body }) => body.startsWith(start)).length === 1,
      ),
  });
}
