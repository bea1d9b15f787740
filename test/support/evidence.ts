// Lets a fleet finish its work, stops it, and gathers all that the reconciliation reads.
import { type Channel, connect } from 'amqplib';
import { Redis } from 'ioredis';
import { MongoClient } from 'mongodb';
import { shipments as topic } from '../../shared/contracts/events.ts';
import { resyncs } from '../../shared/contracts/resync.ts';
import type { HistoryEntry } from '../../shared/contracts/shipment.ts';
import { HEADER } from '../../shared/messaging/copy.ts';
import { deadQueue, declareQueue, retryQueue } from '../../shared/messaging/topology.ts';
import { HAS_UNSENT } from '../../shared/outbox/entries.ts';
import { poll } from '../../shared/testing/until.ts';
import { times } from './client.ts';
import { type Fleet, type Life, RETRY_DELAYS_MS } from './fleet.ts';
import type { Witness } from './log-reader.ts';
import { erasuresIn } from './reconcile-traces.ts';
import type { Span } from './recorder.ts';
import { insist, lookUpOf } from './requests.ts';
import { settle, type Settling } from './settle.ts';
import { type Change, type LookUp, MARK, type Traffic } from './traffic.ts';

const MAIL_QUEUE = 'tracking.mail';
const QUEUES = Object.keys({ ...topic.subscriptions, ...resyncs.subscriptions });

interface Period {
  startMs: number;
  endMs: number;
}

/** One run of `waybill resync`. */
export interface Resync extends Period {
  args: string[];
  code: number | null;
  output: string;
  /** The entries that tracking had logged as tracked, and that its database lacked just before this run. */
  missingBefore: string[];
}

export interface Evidence {
  load: Period & { heldMs: number };
  settling: Settling;
  faults: (Period & { kind: string; target: string })[];
  changes: Change[];
  outrun: Change[];
  lookUps: LookUp[];
  /** What each instance of both services says of each erased shipment at the end. */
  lastLookUps: LookUp[];
  resyncs?: Resync[];
  wrongAnswers: string[];
  shipments: { _id: string; orderId: string; history?: HistoryEntry[] }[];
  trackings: { _id: string; history: Record<string, HistoryEntry> }[];
  /** The marks in each collection, and in Redis. */
  marks: { place: string; marks: string[] }[];
  mails: Fleet['mails'];
  /** The dead letters, and the mails that are still queued. */
  leftovers: { queue: string; note?: string; attempts?: number; error?: string }[];
  spans: Span[];
  /** How many more arrived, which the recorder found in order and did not keep. */
  foldedSpans: number;
  witnesses: Witness[];
  lives: Life[];
}

/** It acknowledges nothing, so each message is read once, and none leaves a retry queue after it was read. */
async function readLeftovers(channel: Channel, witnesses: Witness[]) {
  const putOffFor = witnesses.flatMap(({ delayMs }) => delayMs ?? []);
  const retries = [...new Set([...RETRY_DELAYS_MS, ...putOffFor])].map((delayMs) => retryQueue(MAIL_QUEUE, delayMs));
  for (const queue of retries) await declareQueue(channel, queue);

  const leftovers: Evidence['leftovers'] = [];
  // The work queue comes last, because a retry queue hands its messages on to it.
  for (const queue of [...[...retries, ...QUEUES.map(deadQueue)].map(({ name }) => name), MAIL_QUEUE]) {
    for (let message; (message = await channel.get(queue));) {
      const { [HEADER.attempts]: attempts, [HEADER.error]: error } = message.properties.headers;
      leftovers.push({ queue, note: JSON.parse(message.content).note, attempts, error });
    }
  }
  return leftovers;
}

async function lookUpErased({ shipping, tracking }: Fleet, changes: Change[]) {
  const numbers = [...erasuresIn(changes).keys()];
  const lookUps: LookUp[] = [];
  await times(32, async () => {
    for (let number; (number = numbers.pop());) {
      for (const instance of [...tracking, ...shipping]) {
        const what = tracking.includes(instance) ? lookUpOf(number) : { path: `/api/shipments/${number}` };
        const { requests } = await insist([instance], what);
        lookUps.push(...requests.map((request) => ({ ...request, number })));
      }
    }
  });
  return lookUps;
}

async function findMarks(mongo: MongoClient, redisUrl: string) {
  const found: Evidence['marks'] = [];
  async function search(place: string, items: AsyncIterable<unknown>) {
    const marks = new Set<string>();
    for await (const item of items) for (const mark of JSON.stringify(item).match(MARK) ?? []) marks.add(mark);
    found.push({ place, marks: [...marks] });
  }

  const redis = new Redis(redisUrl);
  await search(
    'Redis',
    redis.scanStream({ count: 1000 }).map(async (keys) => [keys, await Promise.all(keys.map((key) => redis.get(key)))]),
  );
  redis.disconnect();
  for (const database of ['shipping', 'tracking'])
    for (const collection of await mongo.db(database).collections())
      await search(collection.namespace, collection.find());
  return found;
}

/** `urls` go straight to servers that are up. */
export async function gather(
  fleet: Fleet,
  traffic: Traffic,
  urls: { mongo: string; rabbitmq: string; redis: string },
  { faults = [], resyncs }: { faults?: Evidence['faults']; resyncs?: Promise<Resync[]> } = {},
): Promise<Evidence> {
  const jobs = { 'group of clients': traffic.stop(), ...(resyncs && { resync: resyncs }) };
  const { load, changes, outrun, lookUps, wrongAnswers } = traffic;
  await using mongo = new MongoClient(urls.mongo);
  const shipments = mongo.db('shipping').collection('shipments');
  const amqp = await connect(urls.rabbitmq);
  const channel = await amqp.createChannel();
  const depthOf = async (queue: string) => (await channel.checkQueue(queue)).messageCount;

  const settling = await settle(jobs, async () => {
    const counts = { 'shipments with unsent events': await shipments.countDocuments(HAS_UNSENT) };
    for (const queue of QUEUES) counts[`messages in ${queue}`] = await depthOf(queue);
    return { ...counts, ...traffic.hopsLeft() };
  });
  await Promise.all(Object.values(jobs));
  // Before the look-ups, which write to the stores.
  const marks = await findMarks(mongo, urls.redis);
  const lookedAt = Date.now();
  const lastLookUps = await lookUpErased(fleet, changes);
  // A stop has time to send only the last spans, and not a queue that an outage has filled.
  const instances = [...fleet.shipping, ...fleet.tracking];
  await poll(() => lastLookUps.length === 0 || instances.every(({ life }) => life.sentUpToMs >= lookedAt), 30_000);
  await fleet.stop('SIGTERM');
  const foldedSpans = fleet.closeSpans();
  const leftovers = await readLeftovers(channel, fleet.witnesses);
  await amqp.close();

  const { mails, spans, witnesses, lives } = fleet;
  const stores = {
    shipments: await shipments.find({}, { projection: { orderId: 1, history: 1 } }).toArray(),
    trackings: await mongo
      .db('tracking')
      .collection('trackings')
      .find({}, { projection: { history: 1 } })
      .toArray(),
    marks,
    leftovers,
  };
  const told = { changes, outrun, lookUps, lastLookUps, resyncs: await resyncs, wrongAnswers };
  return { load, settling, faults, ...told, ...stores, mails, spans, foldedSpans, witnesses, lives };
}
