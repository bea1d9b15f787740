// The spans that a process may have taken with it. It sends them in the order that they end, one batch at a time, and
// keeps them while the endpoint is away. So only those after its last batch can be lost.
import type { Evidence } from './evidence.ts';
import type { Life } from './fleet.ts';

export const TO_OTLP = 'the way to the OTLP endpoint';
/** After an outage, a process needs this long to try again and to send what it has kept. */
const AFTERMATH_MS = 10_000;

/** The spans that ended between `from` and `to` may be lost. */
export interface Loss {
  why: 'killed' | 'stopped';
  life: Life;
  from: number;
  to: number;
}

export function lossOf(life: Life, faults: Evidence['faults']): Loss | undefined {
  const { sentUpToMs: from, endedAt: to, endedBy, signalledAt, isUnflushed } = life;
  if (endedBy === 'SIGKILL') return { why: 'killed', life, from, to };

  // A stop needs both an outage of the endpoint, and the process's own word that it left spans behind.
  const isInOutage = faults.some(
    ({ target, startMs, endMs }) => target === TO_OTLP && startMs <= to && signalledAt <= endMs + AFTERMATH_MS,
  );
  return isUnflushed && isInOutage ? { why: 'stopped', life, from, to } : undefined;
}
