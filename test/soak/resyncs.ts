// Runs `waybill resync` again and again beside the load, one run at a time.
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import type { Resync } from '../support/evidence.ts';
import type { Fleet } from '../support/fleet.ts';
import { service, WAYBILL } from '../support/service.ts';
import type { Traffic } from '../support/traffic.ts';
import type { Run } from './faults.ts';

const PAUSE_MS = 8000;
/** The runs with `--all`, counted from 0. It reads every shipment, as `--since` does, and so slows the load. */
const WITH_ALL = [0, 15, 50];
const SINCE_EVERY = 8;
/** A resync rightly gives up after a minute with no progress. Faults in a row must not add up to such an outage. */
const STUCK_MS = 15_000;

/** `urls.mongo` goes straight to the server. `urls.rabbitmq` is the command's way to the broker, and may be disturbed. */
export async function keepResyncing(
  { shipping, witnesses }: Fleet,
  { changes }: Traffic,
  urls: { mongo: string; rabbitmq: string },
  run: Run,
) {
  const { signal, tell } = run;
  await using mongo = new MongoClient(urls.mongo, { serverSelectionTimeoutMS: 120_000 });
  const trackings = mongo.db('tracking').collection('trackings');
  let audited = 0;

  /** A resync would repair an entry that tracking has lost, so the new ones are looked for before each run. */
  async function findMissing() {
    const tracked = witnesses.slice(audited, (audited = witnesses.length)).filter(({ verb }) => verb === 'Tracked');
    const filter = { _id: { $in: [...new Set(tracked.map(({ number }) => number))] } };
    // In one batch, because the driver repeats a find that a kill cuts short, and does not repeat a cursor's next batch.
    const documents = await trackings
      .find(filter, { projection: { history: 1, erased: 1 }, batchSize: 2 ** 20 })
      .toArray();
    const stored = new Map(documents.map((document) => [document._id, document]));
    return tracked
      .filter(({ number, version }) => !stored.get(number)?.erased && !stored.get(number)?.history[version])
      .map(({ status, number }) => `${status} of ${number}`);
  }

  const runs: Resync[] = [];
  const command = [WAYBILL, 'resync'];
  const child = await service(command, { SHIPPING_URL: shipping[0].url, RABBITMQ_URL: urls.rabbitmq });
  process.once('exit', () => child.stop('SIGKILL'));

  for (let turn = 0; await sleep(PAUSE_MS, true, { signal }).catch(() => false);) {
    if (changes.length === 0) continue;
    // The newest changes are those that a resync can race with.
    const number = () => changes.at(-randomInt(1, Math.min(changes.length, 10) + 1)).number;
    const missingBefore = await findMissing();
    const some = turn % SINCE_EVERY === 1 ? ['--since', '3s'] : [number()];
    const args = WITH_ALL.includes(turn++) ? ['--all'] : some;
    command.splice(2, Infinity, ...args);
    const startMs = Date.now();
    child.spawn();
    let [line, movedAt] = ['', startMs];
    const watch = setInterval(() => {
      if (line !== child.output.at(-1)) [line, movedAt] = [child.output.at(-1), Date.now()];
      run.needsCalm = Date.now() - movedAt > STUCK_MS;
    }, 500);
    const code = await child.exited;
    clearInterval(watch);
    run.needsCalm = false;
    const lines = child.output.splice(0);
    runs.push({ args, code, output: lines.join('\n'), startMs, endMs: Date.now(), missingBefore });
    tell(`resync ${args.join(' ')} took ${((Date.now() - startMs) / 1000).toFixed(1)} s: ${lines.at(-1)}`);
  }
  return runs;
}
