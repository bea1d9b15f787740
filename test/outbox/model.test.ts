// Random writes from two instances, between kills and cuts. MODEL_ROUNDS makes it longer, and MODEL_SEED picks the plan.
// On PostgreSQL, both instances also consume the events through the inbox.
// The seed fixes the writes and the faults, but not how they interleave.
import { randomBytes, randomUUID } from 'node:crypto';
import * as fc from 'fast-check';
import { MongoClient } from 'mongodb';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { startOtlpSink } from '../../shared/testing/index.ts';
import { call, times } from '../support/client.ts';
import { needLocalServers } from '../support/local-servers.ts';
import { startPostgres } from '../support/postgres.ts';
import { servers } from '../support/servers.ts';
import { service, WAYBILL } from '../support/service.ts';
import { bookingsTopic } from './bookings.ts';
import { proxied, startRig } from './rig.ts';

const SEED = Number(process.env.MODEL_SEED ?? 1);
const ROUNDS = Number(process.env.MODEL_ROUNDS ?? 1);
const BOOKINGS_A_ROUND = 12;
const FAULTS = ['broker away', 'broker cut', 'database cut', 'kill', 'kill behind a stall'];

async function mongodb() {
  const name = `clinic-${randomUUID()}`;
  const client = new MongoClient(servers.mongoUrl, { directConnection: true });
  onTestFinished(() =>
    client
      .db(name)
      .dropDatabase()
      .then(() => client.close()),
  );
  const proxy = await proxied(`${servers.mongoUrl}/${name}?directConnection=true`);
  const bookings = client.db(name).collection('bookings');
  const changes = ['update', 'updateSeen', 'set', 'replace'];
  return {
    proxy,
    env: { MONGODB_URL: proxy.url },
    kinds: ['insert', 'erase', ...Array(4).fill(changes).flat()],
    isEmpty: async () => !(await bookings.findOne({ 'outbox.0': { $exists: true } })),
    stored: () => bookings.find().toArray(),
  };
}

async function postgresql(context) {
  await needLocalServers(context, ['postgres']);
  const postgres = await startPostgres();
  const pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
  onTestFinished(() => pool.end().then(postgres.stop));
  await pool.query('create table bookings (id text primary key, labels text[]); create table bills (label text)');
  const proxy = await proxied(postgres.url);
  return {
    proxy,
    env: { POSTGRES_URL: proxy.url, BILLING: 'on' },
    kinds: ['together', 'oneByOne', 'savepoint'],
    isEmpty: async () => (await pool.query('table waybill_outbox')).rowCount === 0,
    stored: async () => (await pool.query('select id as _id, labels from bookings')).rows,
    billed: async () => (await pool.query('table bills')).rows.map(({ label }) => label),
  };
}

/** Each round has every fault once, in any order, with writes during it and after it. */
function planFor(kinds) {
  const pick = (...values) => fc.noBias(fc.constantFrom(...values));
  const write = fc.record({
    kind: pick(...kinds),
    instance: pick(0, 1),
    booking: pick(...Array(BOOKINGS_A_ROUND).keys()),
    events: pick(0, 1, 1, 1, 1, 2, 3),
    refuse: pick(true, ...Array(7).fill(false)),
  });
  const writes = fc.array(write, { minLength: 24, maxLength: 24 });
  const steps = fc.array(fc.record({ victim: pick(0, 1), during: writes, after: writes }), {
    minLength: FAULTS.length,
    maxLength: FAULTS.length,
  });
  const round = fc.record({ faults: fc.shuffledSubarray(FAULTS, { minLength: FAULTS.length }), steps });
  return fc.sample(round, { seed: SEED, numRuns: ROUNDS });
}

test.for([mongodb, postgresql].map((open) => [open.name, open]))(
  `%s: each accepted event arrives, in order and in its trace, and no refused one does (seed ${SEED})`,
  { timeout: 120_000 + ROUNDS * 120_000 },
  async ([, open], context) => {
    const { rabbit, diary, channel, listen } = await startRig();
    const database = await open(context);
    await using sink = await startOtlpSink();
    const env = { ...sink.env, ...database.env, RABBITMQ_URL: rabbit.url };
    const instances = await times(2, () => service([WAYBILL, 'serve', 'test/services/clinic.ts'], env));
    onTestFinished(() => Promise.all(instances.map((one) => one.stop('SIGKILL'))));
    await Promise.all(instances.map((one) => one.start()));

    /** By label. `isWritten` stays undefined if the caller got no answer, and either outcome is then right. */
    const requests = new Map();
    async function write(round, { instance, booking, events, ...rest }) {
      const request = { traceId: randomBytes(16).toString('hex'), isWritten: undefined };
      const labels = Array.from({ length: events }, (_, at) => `${rest.kind} ${requests.size + at}`);
      for (const label of labels) requests.set(label, request);
      const body = { ...rest, bookingId: `${round}-${booking}`, labels };
      const headers = { traceparent: `00-${request.traceId}-${'1'.repeat(16)}-01` };
      const response = await call(`${instances[instance].url}/writes`, body, headers).catch(() => undefined);
      request.isWritten = response?.json.isWritten;
    }
    /** From four callers. `midway` strikes while some of their writes are under way. */
    function writeAll(round, writes, midway = () => {}) {
      const left = [...writes];
      return times(4, async () => {
        while (left.length > 0) {
          if (left.length === writes.length / 2) midway();
          await write(round, left.shift());
        }
      });
    }

    for (const [round, { faults, steps }] of (await planFor(database.kinds)).entries()) {
      await times(BOOKINGS_A_ROUND, (booking) =>
        write(round, { kind: 'insert', instance: booking % 2, booking, events: 1 }),
      );
      for (const [at, fault] of faults.entries()) {
        const { victim, during, after } = steps[at];
        if (fault === 'broker away') rabbit.refuse();
        if (fault === 'kill behind a stall') rabbit.stall();
        await writeAll(round, during, () => {
          if (fault === 'broker cut') rabbit.cut();
          if (fault === 'database cut') database.proxy.cut();
          if (fault.startsWith('kill')) instances[victim].stop('SIGKILL');
        });
        if (fault === 'kill behind a stall') rabbit.cut();
        rabbit.restore();
        // The survivor writes at once, while the dead instance's leases still run.
        if (fault.startsWith('kill')) {
          await instances[1 - victim].is('ready');
          await writeAll(
            round,
            after.map((one) => ({ ...one, instance: 1 - victim })),
          );
          await instances[victim].exited;
          await instances[victim].start();
        } else {
          await Promise.all(instances.map((one) => one.is('ready')));
          await writeAll(round, after);
        }
      }
    }
    await until('the outbox is empty', database.isEmpty, 60_000);
    channel.sendToQueue('bookings.diary', Buffer.from('{"label": "end"}'));
    await diary.has('end');

    const stored = await database.stored();
    const kept = new Set(stored.flatMap(({ labels, dropped = [] }) => [...labels, ...dropped]));
    const arrived = diary.all.filter(({ label }) => label !== 'end');
    const labelsIf = (outcome) => [...requests.keys()].filter((label) => requests.get(label).isWritten === outcome);
    expect(labelsIf(true).length).toBeGreaterThan(100 * ROUNDS);
    expect(labelsIf(false).length).toBeGreaterThan(0);
    expect
      .soft(
        labelsIf(true).filter((label) => !kept.has(label)),
        'accepted, but not written',
      )
      .toEqual([]);
    expect
      .soft(
        labelsIf(false).filter((label) => kept.has(label)),
        'refused, but written',
      )
      .toEqual([]);
    expect
      .soft(
        arrived.filter(({ label }) => !kept.has(label)),
        'sent, but not written',
      )
      .toEqual([]);
    for (const { _id, labels, dropped = [] } of stored) {
      expect
        .soft(
          diary.labels(_id).filter((label) => !dropped.includes(label)),
          `first deliveries of ${_id}`,
        )
        .toEqual(labels);
    }
    const isStray = ({ label, traceparent }) => !traceparent?.includes(requests.get(label)?.traceId);
    expect.soft(arrived.filter(isStray), 'in another trace').toEqual([]);
    if (!database.billed) return;

    // Whatever the faults have repeated by chance, here every event comes once more.
    for (const { bookingId, label, ...headers } of arrived)
      channel.sendToQueue('bookings.billing', Buffer.from(JSON.stringify({ bookingId, label })), { headers });
    await channel.waitForConfirms();
    const bills = await listen('bills.diary', bookingsTopic('bills'));
    await until('each is billed', () => bills.labels().length >= kept.size, 60_000);
    await until('billing has taken all', async () => (await channel.checkQueue('bookings.billing')).messageCount === 0);
    await Promise.all(instances.map((one) => one.stop()));
    expect.soft((await database.billed()).toSorted(), 'billed once').toEqual([...kept].toSorted());
    expect.soft(new Set(bills.all.map((bill) => bill.cloudEvents_id)).size, 'events of bills').toBe(kept.size);
    expect.soft(bills.all.filter(isStray), 'bills in another trace').toEqual([]);
  },
);
