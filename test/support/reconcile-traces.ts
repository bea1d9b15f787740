// Follows each change through its trace, and finds the spans that should be there and are not.
import { CONFIRM_MS } from '../../shared/messaging/broker.ts';
import type { Evidence } from './evidence.ts';
import type { Witness } from './log-reader.ts';
import { lossOf } from './lost-spans.ts';
import type { Span } from './recorder.ts';
import type { Request } from './requests.ts';
import type { Change } from './traffic.ts';

/** From a hop's log line, or its answer, to the end of its span on a busy machine. */
const SLACK_MS = 250;
/** How long an unfinished handler may wait after its last call: out an outage of MongoDB. */
const WAITING_MS = 20_000;
/** A server's parent is a client when tracking asks shipping. */
const PARENT_KINDS = {
  server: ['client'],
  producer: ['server'],
  consumer: ['producer'],
  client: ['server', 'consumer'],
};

/** A span is missing from `owner`, a process or any of a service. It would have ended between `from` and `to`. */
interface Gap {
  what: string;
  owner?: string;
  from?: number;
  to?: number;
}

export function hopsOf({ status, note, receiver }: Change) {
  if (status === 'Erased') return ['erasure'];
  // Any mail may be put off for a time, but only a blocked one ends there.
  return note ? ['history', receiver === 'blocking' ? 'put-off' : 'mail'] : ['history'];
}
export const isConfirmedSend = ({ kind, hasFailed }: Span) => kind === 'producer' && !hasFailed;
export const erasuresIn = (changes: Change[]) =>
  new Map(changes.filter(({ status }) => status === 'Erased').map((erasure) => [erasure.number, erasure]));

const isFromTracking = ({ name }: Span) => name.startsWith('GET /api/shipments/');

function* gapsIn(request: Request, number: string, spans: Span[], witnesses: Witness[]): Generator<Gap> {
  const has = (isIt: (span: Span) => boolean) => spans.some(isIt);
  const from = request.startMs;

  if (request.code && !has(({ parentId }) => parentId === request.spanId)) {
    yield { what: 'no span of its request', owner: request.life, from, to: request.endMs + SLACK_MS };
  }
  for (const { hop, life, spanId, timeMs } of witnesses) {
    if (has((span) => span.spanId === spanId)) continue;
    // A request's span can end before its log line, when the deadline has answered for it.
    const earliest = hop === 'request' ? from : timeMs - SLACK_MS;
    yield { what: `no span of its ${hop} hop`, owner: life, from: earliest, to: timeMs + SLACK_MS };
  }
  // A look-up in tracking can erase too, with no event.
  const consumed = request.life.startsWith('shipping') && witnesses.find(({ hop }) => hop !== 'request');
  if (consumed && !has(({ kind }) => kind === 'producer')) {
    yield { what: 'no send span', owner: 'shipping', from, to: consumed.timeMs + CONFIRM_MS };
  }
  for (const span of spans) if ((span.number ?? number) !== number) yield { what: `${span.name} of another shipment` };
  yield* orphansIn(spans, (span) => span.kind === 'server' && span.parentId === request.spanId, request);
}

function* orphansIn(spans: Span[], needsNoParent: (span: Span) => boolean, request?: Request): Generator<Gap> {
  const byId = new Map(spans.map((span) => [span.spanId, span]));
  for (const span of spans) {
    const parent = byId.get(span.parentId);
    if (needsNoParent(span) || PARENT_KINDS[span.kind]?.includes(parent?.kind)) continue;

    const what = `${span.name} lacks its parent`;
    const { kind, service, life, startMs, endMs } = span;
    const from = request?.startMs ?? startMs - SLACK_MS;
    if (parent || !span.parentId || (kind === 'server' && !isFromTracking(span))) yield { what };
    else if (kind === 'server') yield { what, owner: 'tracking', from, to: endMs + SLACK_MS };
    // Any instance's sweep may have sent it.
    else if (kind === 'consumer') yield { what, owner: 'shipping', from, to: startMs + CONFIRM_MS };
    else if (kind === 'producer') yield { what, owner: request?.life, from, to: request?.endMs + SLACK_MS };
    else if (service === 'tracking') yield { what, owner: life, from, to: endMs + WAITING_MS };
    else yield { what, owner: life, from, to: Math.max(endMs, request?.endMs ?? 0) + SLACK_MS };
  }
}

export function reconcileTraces(evidence: Evidence) {
  const { changes, outrun, lookUps, lastLookUps, spans, witnesses, lives, faults } = evidence;
  const spansOf = Map.groupBy(spans, ({ traceId }) => traceId);
  const witnessesOf = Map.groupBy(witnesses, ({ traceId }) => traceId);
  const erasures = erasuresIn(changes);
  const losses = lives.flatMap((life) => lossOf(life, faults) ?? []);
  const excuseFor = ({ owner, from, to }: Gap) =>
    losses.find((loss) => [loss.life.id, loss.life.service].includes(owner) && from <= loss.to && loss.from <= to);

  const broken: string[] = [];
  const excused = { killed: 0, stopped: 0, erasedUnsent: 0 };

  function judge(traceId: string, gaps: Gap[]) {
    const unexcused = gaps.find((gap) => !excuseFor(gap));
    if (unexcused) broken.push(`${traceId}: ${unexcused.what}`);
    else if (gaps.length > 0) excused[gaps.every((gap) => excuseFor(gap).why === 'killed') ? 'killed' : 'stopped']++;
    spansOf.delete(traceId);
  }

  const hopsIn = ({ traceId }: Request, { number, status }: Partial<Change>) =>
    (witnessesOf.get(traceId) ?? []).filter((one) => one.number === number && (one.status ?? status) === status);

  // A resync or a look-up writes none of these lines in the change's trace, so neither can hide a lost event.
  // A message is acknowledged only after its line, so no kill excuses a missing one.
  for (const change of changes) {
    const { number, status, requests } = change;
    const erasedAt = erasures.get(number)?.requests[0].startMs ?? Infinity;
    const isDone = ({ verb, timeMs }: Witness) => verb !== 'Dropped' || timeMs >= erasedAt;
    const isFollowed = requests.some((request) =>
      hopsOf(change).every((hop) => hopsIn(request, change).some((one) => one.hop === hop && isDone(one))),
    );
    if (isFollowed) continue;

    const wasSent = requests.some(({ traceId }) => spansOf.get(traceId)?.some(isConfirmedSend));
    if (erasedAt < Infinity && status !== 'Erased' && !wasSent) excused.erasedUnsent++;
    else broken.push(`${status} of ${number}: tracking did not finish it in its request's trace`);
  }

  const reads = [...lookUps, ...lastLookUps].map((lookUp) => ({ number: lookUp.number, requests: [lookUp] }));
  for (const asked of [...changes, ...outrun, ...reads]) {
    for (const request of asked.requests) {
      const own = spansOf.get(request.traceId) ?? [];
      judge(request.traceId, [...gapsIn(request, asked.number, own, hopsIn(request, asked))]);
    }
  }

  // What is left must be the resyncs' traces: a request for a page of numbers, or tracking's work on one number.
  const isResync = ({ name }: Span) => name.includes('resync');
  for (const [traceId, own] of spansOf) {
    const stray = own.find((span) => span.kind !== 'client' && !isResync(span) && !isFromTracking(span));
    judge(traceId, stray ? [{ what: `${stray.name} belongs to no request` }] : [...orphansIn(own, isResync)]);
  }
  return { broken, excused };
}
