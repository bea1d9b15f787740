// What can go wrong, and a plan of it that follows from a seed alone.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Daemon } from '../../tools/stack/daemon.ts';
import type { TcpProxy } from '../../tools/stack/tcp-proxy.ts';
import type { Evidence } from '../support/evidence.ts';
import type { Fleet } from '../support/fleet.ts';
import { TO_OTLP } from '../support/lost-spans.ts';

const EVERY_MS = 3500;
/** Most faults are short. The longest outlast two AMQP heartbeats and a mail claim. */
const LONGEST_MS = 12_000;
/** Long enough for several attempts at one export to fail. */
const LONGEST_OTLP_MS = 30_000;

export interface Fault {
  kind: string;
  target: string;
  begin(): unknown;
  heal(): unknown;
}

export interface Run {
  signal: AbortSignal;
  tell(text: string): void;
  /** While this is set, the faults that are due wait. */
  needsCalm?: boolean;
}

export function possibleFaults(fleet: Fleet, servers: Record<string, Daemon>, ways: Record<string, TcpProxy>): Fault[] {
  // The first instance of each service is never stopped, so that a leak can show. The second is stopped twice as often.
  const stops = [fleet.shipping[1], fleet.tracking[1]].flatMap(({ name, start, stop }) =>
    (['SIGKILL', 'SIGTERM'] as const).map((kind) => ({ kind, target: name, begin: () => stop(kind), heal: start })),
  );
  const allWays = { ...ways, SMTP: fleet.toSmtp, shipping: fleet.toShipping, 'the OTLP endpoint': fleet.toOtlp };
  return [
    ...stops,
    ...stops,
    ...Object.entries(servers).map(([target, { kill, start }]) => ({
      kind: 'SIGKILL',
      target,
      begin: kill,
      heal: start,
    })),
    ...Object.entries(allWays).flatMap(([name, proxy]) =>
      ['cut', 'refuse', 'stall'].map((kind) => ({
        kind,
        target: `the way to ${name}`,
        begin: proxy[kind],
        heal: proxy.restore,
      })),
    ),
  ];
}

/** Deals the faults like a shuffled pack of cards, so that each has its turn before any comes again. */
export function plan(faults: Fault[], seed: number, seconds: number) {
  let draws = 0;
  const random = () => hash('sha256', `${seed} ${draws++}`, 'buffer').readUInt32BE() / 2 ** 32;
  const pack: Fault[] = [];
  return Array.from({ length: Math.floor((seconds * 1000) / EVERY_MS) }, (_, turn) => {
    if (pack.length === 0) pack.push(...faults);
    const [fault] = pack.splice(Math.floor(random() * pack.length), 1);
    const [atMs, share] = [(turn + random()) * EVERY_MS, random() ** 2];
    const longestMs = fault.kind === 'cut' ? 0 : fault.target === TO_OTLP ? LONGEST_OTLP_MS : LONGEST_MS;
    return { ...fault, atMs, forMs: share * longestMs };
  });
}

/**
 * Faults overlap, except those of one target, which wait for each other. Each is added to `done` once it is healed.
 * After the signal no more begin. Resolves when all are healed.
 */
export async function inflict(planned: ReturnType<typeof plan>, done: Evidence['faults'], run: Run) {
  const { signal, tell } = run;
  const start = Date.now();
  const targets = Map.groupBy(planned, ({ target }) => target).values();
  const results = await Promise.allSettled(
    targets.map(async (faults) => {
      for (const { kind, target, atMs, forMs, begin, heal } of faults) {
        if (!(await sleep(Math.max(0, start + atMs - Date.now()), true, { signal }).catch(() => false))) return;
        while (run.needsCalm && !signal.aborted) await sleep(250);
        if (signal.aborted) return;
        tell(`${kind} ${target}${kind === 'cut' ? '' : ` for ${(forMs / 1000).toFixed(1)} s`}`);
        const startMs = Date.now();
        await begin();
        await sleep(forMs);
        await heal();
        done.push({ kind, target, startMs, endMs: Date.now() });
      }
    }),
  );
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
