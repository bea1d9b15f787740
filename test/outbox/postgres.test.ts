import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { postgresOutbox } from '../../shared/outbox/postgres.ts';
import { DEFINITION, postgresStore } from '../../shared/outbox/postgres-store.ts';
import { Table } from '../../shared/outbox/postgres-table.ts';
import { until } from '../../shared/testing/until.ts';
import { call, times } from '../support/client.ts';
import { service, WAYBILL } from '../support/service.ts';
import { startOtlpSink } from '../../shared/testing/index.ts';
import { bookingsTopic } from './bookings.ts';
import { PLACES, strangers, throwingIn, touchy, touchyEvents } from './mistakes.ts';
import { sql, withPostgres } from './postgres-rig.ts';
import { bookings, changed } from './rig.ts';

const { postgres, prepare } = withPostgres();

test('instances that start at once share the table, and send each event once and in order, from pools of one', async () => {
  const { instance, diary, isEmpty } = await prepare();
  const instances = Array.from({ length: 8 }, () => instance({ max: 1 }));
  await Promise.all(instances.map(({ outbox }) => outbox.started));

  const labels = Array.from({ length: 40 }, (_, at) => `${at}`);
  for (const label of labels) await instances[label % 8].commit(changed('a', label));
  const many = Array.from({ length: 450 }, (_, at) => `many ${at}`);
  await instances[0].commit(...many.map((label) => changed('a', label)));

  await diary.has(many.at(-1));
  await isEmpty();
  expect(diary.labels()).toEqual([...labels, ...many]);
  expect(diary.all.slice(0, 40).map(({ label }) => label)).toEqual(labels);
});

test('an `add` that holds the only connection does not wait for ever for the start', async () => {
  const { instance, diary } = await prepare();
  await instance({ max: 1 }).commit(changed('a', 'early'));
  await diary.has('early');
});

test('add takes lists too, and refuses what is no event', async () => {
  const { started, diary, isEmpty } = await prepare();
  const { commit, outbox, pool } = await started();
  await commit([], [changed('a', 'first'), changed('a', 'second')], changed('a', 'third'));
  for (const wrong of [undefined, { bookingId: 'a' }])
    await expect(outbox.add(pool, wrong)).rejects.toThrow('no event');

  await diary.has('third');
  await isEmpty();
  expect(diary.labels()).toEqual(['first', 'second', 'third']);
});

test('a rollback sends nothing, and an open transaction delays neither events nor a start, and is not passed over', async () => {
  const { started, diary, isEmpty } = await prepare();
  const { begin, commit } = await started();
  const [commitLate, rollBack] = [await begin(changed('a', 'late')), await begin(changed('a', 'rolled back'))];

  await started();
  await commit();
  await commit(changed('a', 'prompt'));
  await diary.has('prompt');
  await rollBack('rollback');
  await commitLate();

  await diary.has('late');
  await isEmpty();
  expect(diary.labels()).toEqual(['prompt', 'late']);
});

test('any text arrives as it was given, and an event that cannot be sent holds up only its own subject', async () => {
  const { started, diary, url, broker } = await prepare();
  const { commit, outbox, pool } = await started();
  const odd = { bookingId: `\0'${randomUUID().repeat(200)}`, label: 'odd', note: '\0 \ud800 \\u0000 "{,}" $1 😀' };
  const tooLong = 'x'.repeat(70_000);
  await expect(outbox.add(pool, changed('b', 'huge', 'x'.repeat(2 ** 24)))).rejects.toThrow('The limit is 16 MiB');
  await commit(changed(tooLong, 'refused'), changed(tooLong, 'behind'), bookings.event('booking.changed', odd));

  await diary.has('odd');
  expect(diary.all).toMatchObject([odd]);
  const waiting = () => sql(url, 'select refusals from waybill_outbox');
  await expect.poll(waiting).toEqual([{ refusals: 1 }, { refusals: 1 }]);
  expect(broker.dependencies[0].isUp).toBe(true);
});

test('a sweep takes a few megabytes of a backlog, so that its read ends in time, and always one row', async () => {
  const { started, rabbit, broker, diary } = await prepare();
  const { commit, pool } = await started();
  rabbit.refuse();
  await until('the broker is away', () => !broker.canPublish);
  await commit(...['a1', 'a2', 'b1'].map((label) => changed(label[0], label, 'x'.repeat(4.5e6))));

  const store = postgresStore(new Table(pool, 'waybill_outbox', DEFINITION), bookings.name);
  const leased = [...(await store.leaseDue(200)).values()].flat();
  expect(leased.map(({ event }) => event.data.label)).toEqual(['a1']);
  rabbit.restore();
  await diary.has('a1', 'a2', 'b1');
  expect(diary.labels('a')).toEqual(['a1', 'a2']);
});

test("`add` finds the relay's table after `set local search_path`, and pools with different paths get a table each", async () => {
  const { started, instance, diary, url, isEmpty } = await prepare();
  await sql(url, `create schema empty; create schema "Shop's ""2"""`);
  const other = await started({ options: `-c search_path="Shop's\\ ""2"""` });
  await other.commit(changed('a', 'own table'));
  await diary.has('own table');
  await other.outbox.stop();
  expect(await sql(url, `select to_regclass('waybill_outbox')`)).toEqual([{ to_regclass: null }]);

  // The first `add` comes before `started`.
  const { outbox, pool } = instance();
  for (const path of [`"Shop's ""2"""`, 'empty']) {
    const client = await pool.connect();
    await client.query(`begin; set local search_path = ${path}`);
    await outbox.add(client, changed('a', path)).finally(() => client.query('commit').then(() => client.release()));
    await diary.has(path);
  }
  await isEmpty();
});

test("under a default of serializable, the relay takes no part in the app's conflicts", async () => {
  const { started, diary, url, name, isEmpty } = await prepare();
  await sql(url, `alter database ${name} set default_transaction_isolation = serializable`);
  const instances = await times(2, () => started());
  const markDowns = instances.map(({ outbox }) => vi.spyOn(outbox.dependencies[0], 'markDown'));
  // While this is open, PostgreSQL keeps the read locks of each serializable transaction that ends.
  const commitLast = await instances[0].begin(changed('last', 'last'));
  const failures = [];
  await times(6, async (writer) => {
    for (let at = 0; at < 40; at++)
      await instances[writer % 2]
        .commit(changed(`${writer}`, `${writer} ${at}`))
        .catch((error) => failures.push(error));
  });
  await isEmpty();
  const readLocks = await sql(url, `select mode from pg_locks where relation = 'waybill_outbox_due'::regclass`);
  await commitLast().catch((error) => failures.push(error));

  expect(readLocks).not.toContainEqual({ mode: 'SIReadLock' });
  expect(failures).toEqual([]);
  await until('all arrive', () => diary.labels().length === 241);
  for (const markDown of markDowns) expect(markDown).not.toHaveBeenCalled();
});

test('the pool may be any object that has `query`, `on` and `off`, even if it takes one statement at a time', async () => {
  const { url, broker, diary, isEmpty } = await prepare();
  const pool = new pg.Pool({ connectionString: url });
  const wrappers = {
    'only rows': async (text, values) => ({ rows: (await pool.query(text, values)).rows }),
    'only prepared': (text, values) => pool.query({ text, values, queryMode: 'extended' }),
  };
  for (const [label, query] of Object.entries(wrappers)) {
    const outbox = postgresOutbox({ query, on() {}, off() {} }, broker, bookings);
    await outbox.started;
    await outbox.add({ query }, changed('a', label));
    await Promise.all([diary.has(label), isEmpty()]);
    await outbox.stop();
  }
  await pool.end();
  expect(diary.labels()).toEqual(Object.keys(wrappers));
});

test('an event of another topic is refused, also if both topics have its type', async () => {
  const { started, url } = await prepare();
  const { outbox, pool } = await started();
  for (const [event, message] of strangers)
    await expect(outbox.add(pool, changed('a', 'own'), event)).rejects.toThrow(message);
  expect(await sql(url, 'select is_called from waybill_outbox_id_seq')).toEqual([{ is_called: false }]);
});

test("a topic's code that throws fails one write, or holds up one stored event's subject", async () => {
  const { started, diary, url } = await prepare();
  const writer = await started();
  await writer.outbox.stop();
  await writer.commit(...touchyEvents());

  const { outbox, pool } = await started({ topic: touchy });
  for (const place of PLACES) await expect(outbox.add(pool, throwingIn(place))).rejects.toThrow(`No ${place}`);
  await outbox.add(pool, changed('good', 'later'));
  await diary.has('good', 'later');
  await expect.poll(() => sql(url, 'select from waybill_outbox where refusals = 0')).toEqual([]);
  const held = await sql(url, `select entry::json #>> '{event,data,label}' as label from waybill_outbox order by id`);
  expect(held.map(({ label }) => label)).toEqual(PLACES.flatMap((place) => [place, `behind ${place}`]));
  expect(outbox.dependencies[0].isUp).toBe(true);
});

test('two topics share a database and a broker', async () => {
  const { started, diary, listen, broker, isEmpty } = await prepare();
  const first = await started();
  const rooms = bookingsTopic('rooms');
  const second = await started({ topic: rooms });
  expect(broker.canPublish).toBe(true);

  await first.commit(changed('a', 'booking'));
  await second.commit(rooms.event('booking.changed', { bookingId: 'a', label: 'room' }));
  await isEmpty();
  const roomsDiary = await listen('rooms.diary', rooms);
  await Promise.all([diary.has('booking'), roomsDiary.has('room')]);
  expect([diary.labels(), roomsDiary.labels()]).toEqual([['booking'], ['room']]);
});

test('a user who may not create the table is told so, and can use one that is there', async () => {
  const { instance, started, diary, url, name, isEmpty } = await prepare();
  await sql(url, `create user ${name}; revoke create on schema public from public`);
  const limited = { connectionString: url.replace('postgres@', `${name}@`) };
  await expect(instance(limited).outbox.started).rejects.toThrow(/Create the table waybill_outbox.*permission denied/);

  await (await started()).outbox.stop();
  await sql(url, `grant select, insert, update, delete on waybill_outbox to ${name}`);
  await (await started(limited)).commit(changed('a', 'sent'));
  await diary.has('sent');
  await isEmpty();
});

test('it outlives a restart of PostgreSQL, and a start waits for the server', async () => {
  const { started, instance, diary, rabbit, broker } = await prepare();
  const running = await started();
  rabbit.refuse();
  await until('the broker is away', () => !broker.canPublish);
  await running.commit(changed('a', 'before'));

  await postgres().shutDown();
  const late = instance();
  rabbit.restore();
  const areUp = () => [running, late].map(({ outbox }) => outbox.dependencies[0].isUp);
  await expect.poll(areUp).toEqual([false, false]).finally(postgres().start);

  await late.outbox.started;
  await running.commit(changed('a', 'after'));
  await diary.has('after');
  expect(diary.labels()).toEqual(['before', 'after']);
  await expect.poll(areUp).toEqual([true, true]);
});

test('a stop sends what was just committed, and the process then ends by itself, also if it never connected', async () => {
  const { url, rabbit, diary } = await prepare();
  const script = `import pg from 'pg';
    import { Broker } from './shared/messaging/broker.ts';
    import { postgresOutbox } from './shared/outbox/postgres.ts';
    import { bookingsTopic } from './test/outbox/bookings.ts';
    const [pool, broker] = [new pg.Pool({ connectionString: process.env.URL }), new Broker(['${rabbit.url}'])];
    const outbox = postgresOutbox(pool, broker, bookingsTopic());
    if (process.env.LABEL) {
      await Promise.all([outbox.started, broker.started]);
      await outbox.add(pool, bookingsTopic().event('booking.changed', { bookingId: 'a', label: process.env.LABEL }));
    }
    await outbox.stop(); await broker.stop(); await pool.end();`;
  const codes = await times(3, async (at) => {
    const env = [{ URL: url, LABEL: 'last' }, { URL: url }, { URL: url.replace('postgres@', 'nobody@') }][at];
    const program = await service(['--input-type=module', '-e', script], env);
    onTestFinished(() => void program.stop('SIGKILL'));
    program.spawn();
    return program.exited;
  });

  expect(codes).toEqual([0, 0, 0]);
  await diary.has('last');
});

test('an event leaves in its trace, the relay makes no other span, and the backlog is measured', async () => {
  const { url, rabbit } = await prepare();
  await sql(url, 'create table bookings (id text primary key, labels text[])');
  await using sink = await startOtlpSink();
  const env = { ...sink.env, POSTGRES_URL: url, RABBITMQ_URL: rabbit.url, OTEL_METRIC_EXPORT_INTERVAL: '300' };
  const clinic = await service([WAYBILL, 'serve', 'test/services/clinic.ts'], env);
  onTestFinished(() => clinic.stop('SIGKILL'));
  rabbit.refuse();
  await clinic.start('degraded');
  const written = await call(`${clinic.url}/writes`, { bookingId: 'a', labels: ['1', '2'] });

  const latest = (name) => sink.store.metrics().findLast((metric) => metric.name === `waybill.outbox.${name}`)?.value;
  await expect.poll(() => latest('backlog')).toBe(2);
  await expect.poll(() => latest('oldest_age')).toBeGreaterThan(0);
  rabbit.restore();
  await expect.poll(() => [latest('backlog'), latest('oldest_age')]).toEqual([0, 0]);
  await clinic.stop();

  const spans = sink.store.traces().flatMap((trace) => trace.spans);
  expect(spans.filter(({ name }) => name.startsWith('send'))).toHaveLength(2);
  expect(spans.filter(({ name }) => name.startsWith('pg.query:INSERT'))).toHaveLength(2);
  expect(spans.filter(({ traceId }) => traceId !== written.traceId)).toEqual([]);
});
