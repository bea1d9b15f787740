// Bookings in a clinic, on either outbox. Its one route makes whichever write a test asks for.
import pg from 'pg';
import { Broker, commonConfig, connectMongo, json, route, runService, subscribe, withOutbox } from 'waybill';
import { z } from 'zod';
import { postgresInbox, postgresOutbox } from '../../shared/outbox/postgres.ts';
import { bookingsTopic } from '../outbox/bookings.ts';

const bookings = bookingsTopic();

// Each booking keeps the labels of its events in the order of its writes, so the database itself says what must arrive.
function onMongo(broker, use) {
  const collection = use(connectMongo(process.env.MONGODB_URL)).collection('bookings');
  const store = use(withOutbox(collection, broker, bookings));
  return async ({ kind, bookingId: _id, labels, refuse }, list) => {
    const events = list.length === 1 ? list[0] : list;
    if (kind === 'insert') return store.insert({ _id, labels }, events);
    const condition = { _id, ...(refuse && { isCancelled: true }) };
    const $push = { labels: { $each: labels } };
    if (kind === 'update') return store.updateIf(condition, { $push }, events);

    const seen = await collection.get(_id);
    if (!seen) return false;
    if (kind === 'updateSeen') return store.updateIf(condition, { $push }, events, seen);
    // Both of these pass on the `outbox` field that was read.
    const { _id: _, ...fields } = { ...seen, labels: [...seen.labels, ...labels] };
    const unchanged = { ...condition, labels: seen.labels, dropped: seen.dropped ?? null };
    if (kind === 'set') return store.updateIf(unchanged, { $set: fields }, events);
    if (kind === 'replace') return store.replaceIf(unchanged, fields, events);
    const erased = { labels, dropped: [...(seen.dropped ?? []), ...seen.labels] };
    return store.replaceIf(unchanged, erased, events, { dropUnsent: true });
  };
}

/** Bills each event through the inbox. Some first attempts fail after their writes. */
function bill(pool, broker, use) {
  const bills = bookingsTopic('bills');
  const outbox = use(postgresOutbox(pool, broker, bills));
  const handle = use(postgresInbox(pool, 'billing')).once(async ({ data, isRepeat }, client) => {
    await client.query('insert into bills values ($1)', [data.label]);
    await outbox.add(client, bills.event('booking.changed', data));
    if (!isRepeat && data.label.endsWith('7')) throw new Error('Not this time');
  });
  use(subscribe(broker, bookings, 'bookings.billing', handle, { retryDelaysMs: [100] }));
}

function onPostgres(broker, use) {
  const pool = new pg.Pool({ connectionString: process.env.POSTGRES_URL });
  const outbox = use(postgresOutbox(pool, broker, bookings));
  if (process.env.BILLING) bill(pool, broker, use);
  // A connection may be cut between two statements.
  pool.on('connect', (client) => client.on('error', () => {}));
  return async ({ kind, bookingId, labels, refuse }, events) => {
    const client = await pool.connect();
    try {
      await client.query('begin');
      // The row's lock makes one booking's transactions take turns.
      await client.query(
        'insert into bookings values ($1, $2) on conflict (id) do update set labels = bookings.labels || $2',
        [bookingId, labels],
      );
      if (kind === 'savepoint') {
        await client.query('savepoint attempt');
        await outbox.add(client, bookings.event('booking.changed', { bookingId, label: 'taken back' }));
        await client.query('rollback to attempt');
      }
      if (kind === 'oneByOne') for (const event of events) await outbox.add(client, event);
      else await outbox.add(client, ...events);
      await client.query(refuse ? 'rollback' : 'commit');
      client.release();
      return !refuse;
    } catch (error) {
      client.release(true);
      throw error;
    }
  };
}

await runService({
  name: 'clinic',
  port: 0,
  config: commonConfig,
  start(settings, use) {
    const write = (process.env.POSTGRES_URL ? onPostgres : onMongo)(use(new Broker(settings.RABBITMQ_URL)), use);
    async function handle({ body }) {
      const events = body.labels.map((label) =>
        bookings.event('booking.changed', { bookingId: body.bookingId, label }),
      );
      return json(200, { isWritten: await write(body, events) });
    }
    return { routes: [route({ method: 'post', path: '/writes', body: z.looseObject({}), handle })] };
  },
});
