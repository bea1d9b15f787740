// What a fleet still has to do, and how long it takes to finish once the load and the faults have ended.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from './fleet.ts';
import { hopsOf, isConfirmedSend } from './reconcile-traces.ts';
import type { Change } from './traffic.ts';

/** Longer than any lease, claim or backoff. If nothing has moved for this long, the rest is lost. */
const STILL_MS = 45_000;
const HOP_NAMES = { history: 'history entries', mail: 'mails', erasure: 'erasures' };
const BAD_MAILS = 'mails to bad receivers';

export interface Settling {
  tookMs: number;
  /** Each thing that was waited for: the most there were of it, and when it was last seen. */
  waits: Record<string, { most: number; untilMs: number }>;
  /** What was still left when nothing moved any more. */
  left: string[];
}

/** Gives a function that counts the hops that are still to come, by kind. Each call reads only what is new. */
export function hopCounter({ witnesses, spans }: Pick<Fleet, 'witnesses' | 'spans'>, changes: Change[]) {
  const erased = new Set<string>();
  /** By trace id. A change's entries go once it is finished. */
  const done = new Map<string, string[]>();
  const read = { witnesses: 0, spans: 0, changes: 0 };
  let owed: Change[] = [];

  const add = (traceId: string, hop: string) => done.get(traceId)?.push(hop) ?? done.set(traceId, [hop]);
  const has = ({ requests }: Change, hop: string) => requests.some(({ traceId }) => done.get(traceId)?.includes(hop));

  return () => {
    const fresh = changes.slice(read.changes);
    for (const { hop, traceId } of witnesses.slice(read.witnesses)) if (hop !== 'request') add(traceId, hop);
    for (const { number, status } of fresh) if (status === 'Erased') erased.add(number);
    const sent = new Set(spans.slice(read.spans).flatMap((span) => (isConfirmedSend(span) ? [span.traceId] : [])));
    Object.assign(read, { witnesses: witnesses.length, spans: spans.length, changes: changes.length });

    const counts: Record<string, number> = {};
    owed = [...owed, ...fresh].filter((change) => {
      for (const { traceId } of change.requests) if (sent.has(traceId)) add(traceId, 'send');
      const left = hopsOf(change).filter((hop) => !has(change, hop));
      if (left.length === 0) for (const { traceId } of change.requests) done.delete(traceId);
      const mayBeDropped = change.status !== 'Erased' && erased.has(change.number) && !has(change, 'send');
      for (const hop of mayBeDropped ? [] : left) {
        const name = hop !== 'history' && change.receiver ? BAD_MAILS : HOP_NAMES[hop];
        counts[name] = (counts[name] ?? 0) + 1;
      }
      return left.length > 0;
    });
    return counts;
  };
}

export const total = (counts: Record<string, number>) => Object.values(counts).reduce((sum, count) => sum + count, 0);

export const listOf = (counts: Record<string, number>) =>
  Object.entries(counts).flatMap(([name, count]) => (count > 0 ? [`${count} ${name}`] : []));

/** Waits until `count` gives only zeros. The `jobs` end by themselves, so they are waited for however long they take. */
export async function settle(
  jobs: Record<string, Promise<unknown>>,
  count: () => Promise<Record<string, number>>,
): Promise<Settling> {
  const start = Date.now();
  const running = Object.fromEntries(Object.keys(jobs).map((name) => [name, 1]));
  for (const [name, job] of Object.entries(jobs)) void Promise.allSettled([job]).then(() => (running[name] = 0));
  const waits: Settling['waits'] = {};

  for (let fewest = Infinity, movedAt = start; ; await sleep(1000)) {
    const counts = { ...running, ...(await count()) };
    const tookMs = Date.now() - start;
    for (const [name, now] of Object.entries(counts))
      if (now > 0) waits[name] = { most: Math.max(now, waits[name]?.most ?? 0), untilMs: tookMs };
    if (total(counts) < fewest || total(running) > 0) [fewest, movedAt] = [total(counts), Date.now()];
    if (fewest === 0 || Date.now() - movedAt > STILL_MS) return { tookMs, waits, left: listOf(counts) };
  }
}
