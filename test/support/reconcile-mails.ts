// Checks that each update's mail has arrived or was overtaken, or for a bad receiver is where it belongs.
import type { Evidence } from './evidence.ts';
import { RETRY_DELAYS_MS } from './fleet.ts';
import { KINDS } from './receivers.ts';
import { erasuresIn, isConfirmedSend } from './reconcile-traces.ts';

const MAIL_DEAD = 'tracking.mail.dead';
const TOGETHER_MS = 1000;

export function reconcileMails(evidence: Evidence) {
  const { changes, leftovers } = evidence;
  const mails = Map.groupBy(evidence.mails, ({ note }) => note);
  const leftoversOf = Map.groupBy(leftovers, ({ note }) => note);
  const histories = new Map(evidence.shipments.map(({ _id, history = [] }) => [_id, history]));
  const erasures = erasuresIn(changes);
  const wereQueuedTogether = queuedTogether(evidence);
  const counts = {
    mails: evidence.mails.length,
    'repeated mails': 0,
    'mails overtaken by a newer one': 0,
    'of them queued together with it, after an outage': 0,
    'mails not sent, of erased shipments': 0,
    ...Object.fromEntries(KINDS.map((kind) => [`mails to ${kind} receivers`, 0])),
  };
  const violations = {
    'lost mails': [],
    'repeats with a new Message-ID': [],
    'mails to bad receivers that are not where they belong': [],
    'mails that should not have gone': strayMails(evidence),
  };

  for (const { number, status, note, receiver } of changes.filter((change) => change.note)) {
    const report = (violation: keyof typeof violations) => violations[violation].push(`${status} of ${number}`);
    if (receiver) {
      counts[`mails to ${receiver} receivers`]++;
      if (!isInPlace[receiver](leftoversOf.get(note) ?? []))
        report('mails to bad receivers that are not where they belong');
      continue;
    }
    const copies = mails.get(note) ?? [];
    const history = histories.get(number) ?? [];
    const { version } = history.find((entry) => entry.note === note) ?? {};
    const newer = history.find((later) => later.version > version && mails.has(later.note));
    if (copies.some(({ messageId }) => messageId !== copies[0].messageId)) report('repeats with a new Message-ID');
    if (copies.length > 0) counts['repeated mails'] += copies.length - 1;
    else if (erasures.has(number)) counts['mails not sent, of erased shipments']++;
    // Nothing can overtake a shipment's last mail, so that one must arrive.
    else if (!newer) report('lost mails');
    else {
      counts['mails overtaken by a newer one']++;
      if (wereQueuedTogether(note, newer.note)) counts['of them queued together with it, after an outage']++;
    }
  }
  for (const kind of KINDS.filter((one) => counts[`mails to ${one} receivers`] === 0))
    violations['mails to bad receivers that are not where they belong'].push(`no receiver was ${kind}`);

  const undeliverable = new Set(changes.flatMap(({ note, receiver }) => (note && receiver ? [note] : [])));
  const deadLetters = leftovers
    .filter(({ queue, note }) => queue.endsWith('.dead') && !(queue === MAIL_DEAD && undeliverable.has(note)))
    .map(({ queue, note, error }) => `${note} in ${queue}: ${error}`);
  return { counts, violations: { ...violations, 'other dead letters': deadLetters } };
}

/** After an outage, a shipment's events leave the outbox one behind the other. Two instances then race for their mails. */
function queuedTogether({ changes, spans }: Evidence) {
  const sentAt = new Map(spans.filter(isConfirmedSend).map(({ traceId, endMs }) => [traceId, endMs]));
  const requestsOf = new Map(changes.map(({ note, requests }) => [note, requests]));
  const timeOf = (note: string) =>
    requestsOf
      .get(note)
      ?.map(({ traceId }) => sentAt.get(traceId))
      .find(Boolean);
  return (older: string, newer: string) =>
    timeOf(older) > requestsOf.get(newer)?.[0].startMs && timeOf(newer) - timeOf(older) < TOGETHER_MS;
}

const isDead = ({ queue }: Evidence['leftovers'][number]) => queue === MAIL_DEAD;

/** Each takes the copies of one mail that the queues hold at the end. */
const isInPlace = {
  refused: (copies) => copies.some(isDead),
  silent: (copies) => copies.some((copy) => isDead(copy) && copy.attempts > RETRY_DELAYS_MS.length),
  blocking: (copies) => copies.length > 0 && !copies.some(isDead),
};

/** A mail that no update asked for, such as a resync's, or one that was begun after tracking had erased its shipment. */
function strayMails({ changes, outrun, mails, witnesses, spans }: Evidence) {
  const updates = [...changes, ...outrun].filter(({ note }) => note);
  const notes = new Set(updates.map(({ note }) => note));
  const traces = new Set(updates.flatMap(({ requests }) => requests.map(({ traceId }) => traceId)));
  const erasures = Map.groupBy(
    witnesses.filter(({ hop }) => hop === 'erasure'),
    ({ number }) => number,
  );
  const starts = new Map(
    spans.filter(({ number }) => erasures.has(number)).map(({ spanId, startMs }) => [spanId, startMs]),
  );

  const stray = mails.filter(({ note }) => !notes.has(note)).map(({ messageId }) => `${messageId} tells of no update`);
  for (const { number, traceId, spanId } of witnesses.filter(({ verb }) => verb === 'Sent')) {
    if (!traces.has(traceId)) stray.push(`${number}: sent outside any update's trace, in ${traceId}`);
    else if (starts.get(spanId) > erasures.get(number)?.[0].timeMs) stray.push(`${number}: sent after its erasure`);
  }
  return stray;
}
