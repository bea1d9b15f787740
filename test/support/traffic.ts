// Clients that take shipments from Created to Delivered or erase them, look some up, and write down what they were told.
import { randomBytes, randomInt, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HistoryEntry } from '../../shared/contracts/shipment.ts';
import { order, times } from './client.ts';
import type { Fleet } from './fleet.ts';
import { addressOf, type BadReceiver, receiverOf } from './receivers.ts';
import { ask, insist, lookUpOf, type Request } from './requests.ts';
import { hopCounter, total } from './settle.ts';
import { scanBody, SOURCE, standardHeaders } from './webhooks.ts';

const UPDATES = ['Processing', 'Dispatched', 'InTransit', 'Delivered'];
const CLIENTS = 60;
/** The shares of all shipments. Most are never looked up, because a look-up can back-fill what an event failed to bring. */
const SHARE = { lookedUp: 0.25, scanned: 0.25, erased: 0.1 };
/** When an erased shipment is looked up, after the erasure's answer. */
const AFTER_ERASURE_MS = [0, 100, 1000, 4000, 12_000];
const OLD_LOOK_UP_EVERY_MS = 200;
/** With this many hops still to come, no new shipment begins. A slow machine would otherwise only pile up work. */
const MAX_BACKLOG = 8000;
const COUNT_EVERY_MS = 1000;

/** Every personal value of a shipment holds its mark, so that one search finds any of them. */
export const MARK = /mark[\da-f]{12}/g;

/** A create, an update, a scan, or with the status `Erased` an erasure. */
export interface Change {
  number: string;
  orderId: string;
  mark: string;
  receiver?: BadReceiver;
  status: string;
  /** An update's or a scan's. It is unique, and so identifies the history entry and the mail. */
  note?: string;
  /** A scan's include all its copies. */
  requests: Request[];
}

export interface LookUp extends Request {
  number: string;
  history?: Omit<HistoryEntry, 'version'>[];
}

export type Traffic = ReturnType<typeof startTraffic>;
type Parcel = Pick<Change, 'number' | 'orderId' | 'mark' | 'receiver'>;

const chance = (share: number) => Math.random() < share;
const oneOf = <T>(items: T[]) => items[randomInt(items.length)];

/** Up to `rate` changes a second. */
export function startTraffic(fleet: Fleet, rate: number) {
  const { shipping, tracking } = fleet;
  /** Those that shipping accepted. */
  const changes: Change[] = [];
  /** Updates that lost their race with an erasure. One of their earlier tries may still have been stored. */
  const outrun: Change[] = [];
  const lookUps: LookUp[] = [];
  const wrongAnswers: string[] = [];
  const lookedUp: string[] = [];
  const sideWork = new Set<Promise<unknown>>();
  const load = { startMs: Date.now(), endMs: undefined, heldMs: 0 };
  const hopsLeft = hopCounter(fleet, changes);
  let [journeys, isHeld] = [0, false];

  function aside(work: Promise<unknown>) {
    sideWork.add(work);
    void work.then(() => sideWork.delete(work));
  }

  function record(change: Change, answer, accepted: number[]) {
    const isAccepted = accepted.includes(answer?.status);
    const told = answer ? `${answer.status} ${answer.text}` : 'no answer';
    if (isAccepted) changes.push(change);
    else wrongAnswers.push(`${change.status} of ${change.orderId}: ${told}`);
    return isAccepted;
  }

  async function lookUp(number: string) {
    const { answer, request } = await ask(oneOf(tracking), lookUpOf(number));
    lookUps.push({ ...request, number, history: answer?.json?.historyItems });
  }

  async function create(receiver?: BadReceiver): Promise<Parcel | undefined> {
    const mark = `mark${randomBytes(6).toString('hex')}`;
    const orderId = `order-${mark}`;
    const address = { street: `${mark} Lane`, city: `${mark} Town`, zip: mark };
    const body = order({ orderId, address, trackingCode: mark, receiverEmail: addressOf(mark, receiver) });
    const { answer, requests } = await insist(shipping, { path: '/api/shipments', body });
    const parcel = { number: answer?.json?.shipmentNumber, orderId, mark, receiver };
    // A 409 to a repeated create says that an earlier try got through.
    const accepted = requests.length > 1 ? [201, 409] : [201];
    return record({ ...parcel, status: 'Created', requests }, answer, accepted) ? parcel : undefined;
  }

  const newsOf = ({ mark }: Parcel, status: string) => ({
    status,
    location: `${mark} Depot`,
    note: `${mark}-${status}`,
  });

  async function update(parcel: Parcel, status: string, { racesErasure = false } = {}) {
    const body = newsOf(parcel, status);
    const { answer, requests } = await insist(shipping, {
      path: `/api/shipments/update-status/${parcel.number}`,
      body,
    });
    const change = { ...parcel, status, note: body.note, requests };
    if (racesErasure && answer?.status === 404) return void outrun.push(change);
    return record(change, answer, [204]);
  }

  /** A carrier may send copies at once, and again later. Each has the first one's id or a new one. */
  async function scan(parcel: Parcel, status: string) {
    const news = newsOf(parcel, status);
    const body = scanBody({
      ...(chance(0.5) ? { shipmentNumber: parcel.number } : { trackingCode: parcel.mark }),
      ...news,
    });
    const id = randomUUID();
    const send = (id: string) =>
      insist(shipping, { path: `/api/webhooks/${SOURCE.name}`, body, headers: standardHeaders(body, { id }) });

    const copies = await Promise.all((chance(0.25) ? [id, id, randomUUID()] : [id]).map(send));
    const change = { ...parcel, status, note: news.note, requests: copies.flatMap(({ requests }) => requests) };
    const repeat = async () => change.requests.push(...(await send(chance(0.5) ? id : randomUUID())).requests);
    const worst = copies.find(({ answer }) => answer?.status !== 200) ?? copies[0];
    return record(change, worst.answer, [200]) && { repeat };
  }

  async function erase(parcel: Parcel) {
    const { answer, requests } = await insist(shipping, { path: `/api/shipments/${parcel.number}`, method: 'DELETE' });
    // A 404 to a repeated erasure says that an earlier try got through.
    if (!record({ ...parcel, status: 'Erased', requests }, answer, requests.length > 1 ? [204, 404] : [204])) return;
    for (const ms of AFTER_ERASURE_MS) aside(sleep(ms).then(() => lookUp(parcel.number)));
  }

  /** Each step takes a random time at least, which sets the rate. */
  const paced = async <T>(step: Promise<T>) =>
    (await Promise.all([step, sleep((1000 * CLIENTS * 2 * Math.random()) / rate)]))[0];

  async function journey() {
    const receiver = receiverOf(journeys++);
    const [isLookedUp, isScanned, isErased] = [SHARE.lookedUp, SHARE.scanned, receiver ? 0 : SHARE.erased].map(chance);
    // At once, so that the look-up races the event.
    const thenLookUp = (number?: string) => isLookedUp && number && aside(lookUp(number));

    const parcel = await paced(create(receiver).then((created) => (thenLookUp(created?.number), created)));
    if (!parcel) return;
    if (isLookedUp) lookedUp.push(parcel.number);

    // A silent receiver's further mails would be put off behind its first, and would take minutes to use their attempts.
    const steps = receiver === 'silent' ? 1 : UPDATES.length;
    const updates = UPDATES.slice(0, isErased ? randomInt(steps + 1) : steps);
    const scans = [];
    for (const status of updates) {
      const done = await paced((isScanned ? scan : update)(parcel, status).finally(() => thenLookUp(parcel.number)));
      if (!done) return;
      if (isScanned) scans.push(done);
      if (isScanned && chance(0.25)) await oneOf(scans).repeat();
    }

    const next = UPDATES[updates.length];
    if (isErased) await paced(Promise.all([next && update(parcel, next, { racesErasure: true }), erase(parcel)]));
  }

  const clients = times(CLIENTS, async () => {
    while (!load.endMs) await (isHeld ? sleep(COUNT_EVERY_MS * Math.random()) : journey());
  });
  const counter = setInterval(() => {
    isHeld = total(hopsLeft()) > MAX_BACKLOG;
    if (isHeld) load.heldMs += COUNT_EVERY_MS;
  }, COUNT_EVERY_MS).unref();
  // Older shipments have left the cache.
  const reader = setInterval(() => lookedUp.length > 0 && aside(lookUp(oneOf(lookedUp))), OLD_LOOK_UP_EVERY_MS).unref();

  async function stop() {
    load.endMs ??= Date.now();
    clearInterval(reader);
    clearInterval(counter);
    await clients;
    await Promise.all(sideWork);
  }
  return { load, changes, outrun, lookUps, wrongAnswers, hopsLeft, stop };
}
