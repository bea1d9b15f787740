// Reads a process's stdout as it comes, and keeps only what the reconciliation and a person need of it.
import type { Life } from './fleet.ts';

/** By the first words of the line's template. */
const HOPS = [
  [/^(Created|Updated|Erased) shipment|^Took a webhook/, 'request'],
  [/^(Tracked shipment|Dropped version)/, 'history'],
  [/^(Sent|Skipped) the .* mail/, 'mail'],
  [/^Dead letter/, 'mail'],
  [/^Put off/, 'put-off'],
  [/^Erased the tracking/, 'erasure'],
] as const;

/** The line that a process wrote to stdout as it finished one hop of a change. */
export interface Witness {
  hop: (typeof HOPS)[number][1];
  /** The line's first word, such as Tracked or Dropped. */
  verb: string;
  life: string;
  number: string;
  status?: string;
  version?: number;
  /** For how long a mail was put off. */
  delayMs?: number;
  traceId?: string;
  spanId?: string;
  timeMs: number;
}

const kinds = new Map<string, Pick<Witness, 'hop' | 'verb'>>();

function kindOf(template: string) {
  if (!kinds.has(template))
    kinds.set(template, { hop: HOPS.find(([pattern]) => pattern.test(template))?.[1], verb: template.split(' ')[0] });
  return kinds.get(template);
}

export function logReader(life: Life, witnesses: Witness[]) {
  return (line: string) => {
    const facts = line.startsWith('{') && line.endsWith('}') ? JSON.parse(line) : {};
    const { template = '', level, time, traceId, spanId, Queue: queue = 'tracking.mail' } = facts;
    const { hop, verb } = kindOf(template);
    if (hop && queue === 'tracking.mail') {
      const { ShipmentNumber: number = facts['shipment.number'], NewState: status, Version: version } = facts;
      const [delayMs, timeMs] = [facts.DelayMs, Date.parse(time)];
      return void witnesses.push({
        hop,
        verb,
        life: life.id,
        number,
        status,
        version,
        delayMs,
        traceId,
        spanId,
        timeMs,
      });
    }

    if (template.startsWith('Stopped before all telemetry')) life.isUnflushed = true;
    if (level !== 'info' || !traceId || facts.area === 'resync') life.output.push(line);
  };
}
