// Compares what clients were told with what the stores, the mail server and the traces hold.
import { isDeepStrictEqual } from 'node:util';
import type { Evidence, Resync } from './evidence.ts';
import { lossOf } from './lost-spans.ts';
import { reconcileMails } from './reconcile-mails.ts';
import { reconcileMemory } from './reconcile-memory.ts';
import { reconcileReads } from './reconcile-reads.ts';
import { erasuresIn, reconcileTraces } from './reconcile-traces.ts';
import type { Change } from './traffic.ts';

/** From the end of the last fault until all is done. */
export const MAX_SETTLE_MS = 120_000;

const seconds = (ms: number) => Math.round(ms / 1000);

export function reconcile(evidence: Evidence) {
  const { changes, lookUps, resyncs = [], lives, settling } = evidence;
  const mails = reconcileMails(evidence);
  const traces = reconcileTraces(evidence);
  const reads = reconcileReads(evidence);
  const memory = reconcileMemory(evidence);
  const scans = changes.filter(({ requests }) => requests.some(({ outcome }) => outcome));

  const violations = {
    ...reconcileHistories(evidence),
    ...mails.violations,
    ...reads.violations,
    'wrong webhook outcomes': scans.filter(hasWrongOutcome).map(({ status, number }) => `${status} of ${number}`),
    'failed resyncs': failedResyncs(evidence),
    'broken traces': traces.broken,
    'processes that dropped spans': lives
      .filter((life) => life.droppedSpans > 0 && lossOf(life, evidence.faults)?.why !== 'stopped')
      .map(({ id, droppedSpans }) => `${id}: ${droppedSpans}`),
    'failures to settle': [
      ...(settling.tookMs > MAX_SETTLE_MS ? [`it took more than ${seconds(MAX_SETTLE_MS)} s`] : []),
      ...settling.left.map((what) => `${what} never finished`),
    ],
    'wrong answers': [...evidence.wrongAnswers, ...reads.wrongAnswers],
    'crashes and unclean stops': lives
      .filter(({ endedBy, exitCode }) => endedBy !== 'SIGKILL' && !(endedBy && exitCode === 0))
      .map(({ id, exitCode, output }) => `${id} ended with ${exitCode}: ${output.at(-1)}`),
    'processes whose memory grew': memory.growing,
  };

  const count = <T>(items: T[], isOne: (item: T) => unknown) => items.filter(isOne).length;
  const lookedUp = new Set(lookUps.map(({ number }) => number));
  const webhooks = scans.flatMap(({ requests }) => requests);
  const finished = resyncs.filter(isFinished);
  const counts = {
    faults: evidence.faults.length,
    'accepted changes': changes.length,
    'of them tried again after a 503 or no answer': count(changes, ({ requests }) => requests.some(isUnanswered)),
    'of them scans': scans.length,
    'of them erasures': erasuresIn(changes).size,
    'of them to shipments that were never looked up': count(changes, ({ number }) => !lookedUp.has(number)),
    'webhooks answered as duplicates': count(webhooks, ({ outcome }) => outcome === 'duplicate'),
    'updates that lost their race with an erasure': evidence.outrun.length,
    'changes erased before their event was sent': traces.excused.erasedUnsent,
    'look-ups': lookUps.length,
    'of them with a 404, after an erasure': count(lookUps, ({ code }) => code === 404),
    'of them with a 503 or no answer': count(lookUps, isUnanswered),
    'resyncs that finished': finished.length,
    'of them with --all': count(finished, ({ args }) => args.includes('--all')),
    ...mails.counts,
    spans: evidence.spans.length + evidence.foldedSpans,
    'traces with spans that a SIGKILL took': traces.excused.killed,
    'traces with spans that a stop in an OTLP outage took': traces.excused.stopped,
    'seconds in which the clients waited for a backlog': seconds(evidence.load.heldMs),
    'seconds to settle': seconds(settling.tookMs),
    ...Object.fromEntries(
      Object.entries(settling.waits).map(([name, { most, untilMs }]) => [
        `of them for ${most} ${name}`,
        seconds(untilMs),
      ]),
    ),
  };
  return { counts, violations, memory: memory.table };
}

function reconcileHistories(evidence: Evidence) {
  const shipments = Map.groupBy(evidence.shipments, ({ orderId }) => orderId);
  const trackings = new Map(evidence.trackings.map(({ _id, history }) => [_id, Object.values(history)]));
  const erasures = erasuresIn(evidence.changes);
  const violations = {
    'lost in shipping': [],
    'lost in tracking': (evidence.resyncs ?? []).flatMap(({ missingBefore }) =>
      missingBefore.map((one) => `${one}, before a resync`),
    ),
    'doubled history entries': [],
    'history entries that nobody made': [],
  };

  for (const { number, orderId, status, note } of evidence.changes) {
    const report = (violation: keyof typeof violations) => violations[violation].push(`${status} of ${number}`);
    const isThis = (entry) => entry.status === status && entry.note === note;
    const ofOrder = shipments.get(orderId) ?? [];
    const history = ofOrder.find(({ _id }) => _id === number)?.history ?? [];
    const entry = history.find(isThis);
    const tracked = trackings.get(number)?.filter(isThis) ?? [];

    if (!erasures.has(number)) {
      if (!entry) report('lost in shipping');
      if (!tracked.some((one) => !entry || isDeepStrictEqual(one, entry))) report('lost in tracking');
    }
    if (ofOrder.flatMap((one) => one.history).filter(isThis).length > 1 || tracked.length > 1) {
      report('doubled history entries');
    }
  }

  const made = new Set(evidence.changes.map(({ number, status, note }) => `${number} ${status} ${note}`));
  for (const [number, history] of trackings) {
    for (const { status, note } of history)
      if (!made.has(`${number} ${status} ${note}`))
        violations['history entries that nobody made'].push(`${status} of ${number}`);
  }
  // Tracking replaces a history only when it differs from shipping's, and here no database is restored.
  for (const line of evidence.lives.flatMap(({ output }) => output))
    if (line.includes('Replaced the history')) violations['history entries that nobody made'].push(line);
  return violations;
}

const isUnanswered = ({ code = 503 }: { code?: number }) => code === 503;

/** One copy of a scan is applied, and the rest are duplicates. A copy whose answer was lost may have been that one. */
function hasWrongOutcome({ requests }: Change) {
  const news = requests.filter((request) => !isUnanswered(request) && request.outcome !== 'duplicate');
  return news.length === 0 ? !requests.some(isUnanswered) : news.length > 1 || news[0].outcome !== 'applied';
}

const isFinished = ({ code, output }: Resync) => code === 0 && /^Resynced/m.test(output);

/** No outage excuses one. A run with no `resyncs` at all, as on the cluster, owes none. */
function failedResyncs({ resyncs }: Evidence) {
  if (!resyncs) return [];
  const failed = resyncs
    .filter((run) => !isFinished(run) || run.output.includes('Erase it again'))
    .map(({ args, output }) => `${args.join(' ')}: ${output.split('\n').at(-1)}`);
  return resyncs.some(({ args }) => args.includes('--all')) ? failed : [...failed, 'none was run with --all'];
}

/** The figures, and the first few of each violation. */
export function summary({ counts, violations, memory }: ReturnType<typeof reconcile>) {
  const line = (name: string, count: number) => `${count.toLocaleString('en').padStart(9)}  ${name}`;
  return [
    ...Object.entries(counts).map(([name, count]) => line(name, count)),
    '',
    ...memory,
    '',
    ...Object.entries(violations).flatMap(([name, cases]) => [
      line(name, cases.length),
      ...cases.slice(0, 5).map((one) => `${' '.repeat(13)}${one}`),
    ]),
  ].join('\n');
}
