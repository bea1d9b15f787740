// Sends shipping's numbers to tracking, which does the checking, and adds up tracking's reports.
import { randomBytes, randomUUID } from 'node:crypto';
import { type ResyncReport, resyncs } from '../../shared/contracts/resync.ts';
import { Unavailable } from '../../shared/health/dependency.ts';
import { commonConfig, readConfig, url } from '../../shared/lifecycle/config.ts';
import { Broker } from '../../shared/messaging/broker.ts';
import type { Session } from '../../shared/messaging/connection.ts';
import { encode } from '../../shared/messaging/envelope.ts';
import { Refused } from '../../shared/messaging/refusal.ts';
import type { Event } from '../../shared/messaging/topic.ts';
import { poll } from '../../shared/testing/until.ts';
import { addresses } from '../stack/addresses.ts';
import { type Choice, pagesOf } from './pages.ts';
import { Patience } from './patience.ts';
import { listenForReports } from './reports.ts';

/** The pages that tracking has not yet reported on. This bounds our memory, and the queue's length. */
const MAX_OPEN_PAGES = 8;
/** Long enough for tracking to restart or reconnect. */
const CONSUMER_MS = 15_000;
const PROGRESS_MS = 2000;
const NO_BROKER = 'RabbitMQ cannot be reached. Start the stack, or set RABBITMQ_URL.';
const NO_REPORT = 'Tracking does not report. The pages stay queued, and its /health/ready says what it lacks.';

export async function resync(choice: Choice): Promise<void> {
  const { SHIPPING_URL, RABBITMQ_URL } = readConfig(commonConfig.extend({ SHIPPING_URL: url('http', 'https') }), {
    SHIPPING_URL: process.env.SHIPPING_URL?.trim() || addresses().shipping,
    RABBITMQ_URL: process.env.RABBITMQ_URL?.trim() || addresses().amqp,
  });
  const broker = new Broker(RABBITMQ_URL);
  try {
    await run(broker, SHIPPING_URL.replace(/\/+$/, ''), choice);
  } finally {
    await broker.stop();
  }
}

async function run(broker: Broker, shippingUrl: string, choice: Choice): Promise<void> {
  const id = randomUUID();
  const patience = new Patience();
  const totals = { sent: 0, checked: 0, corrected: 0, removed: 0, areExact: true };
  /** The open pages, by the ids of their events. */
  const open = new Map<string, { event: Event; size: number; sentIn?: Session }>();
  const reports = listenForReports(broker, count);

  function count({ requestId, corrected, removed, toEraseAgain, isRepeat }: ResyncReport): void {
    // The pages of an earlier run may be ahead of ours in the queue.
    patience.renew();
    const size = open.get(requestId)?.size;
    if (size === undefined) return;
    open.delete(requestId);
    totals.checked += size;
    totals.corrected += corrected;
    totals.removed += removed;
    totals.areExact &&= !isRepeat;
    for (const number of toEraseAgain)
      console.log(`Shipment ${number} was erased, but shipping has it again. Erase it again there.`);
  }

  async function isSent(event: Event): Promise<boolean> {
    if (!broker.canPublish) return false;
    // A large resync would flood the back end with spans, so its traces are marked as not sampled.
    const ids = `${randomBytes(16).toString('hex')}-${randomBytes(8).toString('hex')}`;
    const unsampled = { traceparent: `00-${ids}-00`, b3: `${ids}-0` };
    try {
      await broker.publish(resyncs.name, event.type, encode(resyncs, event, choice.number ? {} : unsampled));
      return true;
    } catch (error) {
      // A queue that is electing a leader refuses for a moment.
      if (!(error instanceof Unavailable || error instanceof Refused)) throw error;
      // It may have arrived all the same, and its two copies would then share the work.
      totals.areExact = false;
      return false;
    }
  }

  /** A report that came while we were away is lost, so a page from before then goes out again once the queue is empty. */
  async function areSent(): Promise<boolean> {
    const session = reports.session();
    if (!session) return false;
    const pages = [...open.values()].filter(({ sentIn }) => sentIn !== session);
    const mayRepeat = pages.some(({ sentIn }) => sentIn) && (await reports.requests())?.messageCount === 0;
    for (const page of pages) {
      if (!open.has(page.event.id) || (page.sentIn && !mayRepeat)) continue;
      if (page.sentIn) totals.areExact = false;
      if (!(await isSent(page.event))) return false;
      page.sentIn = session;
    }
    return true;
  }

  async function haveReports(mostOpen: number): Promise<boolean> {
    await areSent();
    return open.size <= mostOpen;
  }

  const progress = setInterval(() => console.log(`${totals.sent} sent, ${totals.checked} checked ...`), PROGRESS_MS);
  progress.unref();
  console.log('Resyncing ...');
  let hasTracking: boolean | undefined;
  for await (const page of pagesOf(shippingUrl, choice, patience)) {
    while (hasTracking === undefined) {
      const session = await patience.until(NO_BROKER, reports.session);
      if (await poll(async () => (await reports.requests())?.consumerCount, CONSUMER_MS)) hasTracking = true;
      // After an outage of the broker, tracking gets its time to reconnect anew.
      else if (reports.session() === session) hasTracking = false;
    }
    const event = resyncs.event('resync.requested', { ...page, run: id });
    const size = page.numbers.length + page.erased.length;
    open.set(event.id, { event, size });
    await patience.until(NO_BROKER, areSent);
    if (!hasTracking) open.clear();
    totals.sent += size;
    await patience.until(NO_REPORT, () => haveReports(MAX_OPEN_PAGES));
  }
  await patience.until(NO_REPORT, () => haveReports(0));
  clearInterval(progress);

  const shipments = `${totals.sent} shipment${totals.sent === 1 ? '' : 's'}`;
  const counts = `${totals.areExact ? '' : 'at least '}${totals.corrected} corrected and ${totals.removed} removed`;
  console.log(
    hasTracking
      ? `Resynced ${shipments}. In tracking, ${counts}.`
      : `Tracking is not running, or is still release 1.0. It will resync when it starts. Queued ${shipments}.`,
  );
}
