// The inbox as a consumer runs it. With no retry delays, one used attempt makes a dead letter.
import { once } from 'node:events';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { subscribe } from '../../shared/messaging/consumer.ts';
import { publisher } from '../../shared/messaging/publisher.ts';
import { postgresInbox } from '../../shared/outbox/postgres.ts';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { service } from '../support/service.ts';
import { sql, withPostgres } from './postgres-rig.ts';
import { bookings, changed, proxied } from './rig.ts';

const { createDatabase, prepare } = withPostgres();
const { signal } = new AbortController();
const note = ({ data }, client) => client.query('insert into public.notes values ($1)', [data.label]);

/** For tests that call the handler themselves, as a consumer would. */
async function withDatabase(database?) {
  const { url, name } = database ?? (await createDatabase());
  await sql(url, 'create table notes (label text)');
  function instance({ inboxName = 'billing', keepMs = undefined, ...options } = {}) {
    const pool = new pg.Pool({ connectionString: url, ...options });
    const inbox = postgresInbox(pool, inboxName, { keepMs });
    onTestFinished(() => inbox.stop().then(() => pool.end()));
    return { pool, inbox, handle: (event, handler = note) => inbox.once(handler)(event, signal) };
  }
  async function opened(options?) {
    const one = instance(options);
    await one.inbox.started;
    return one;
  }
  const notes = async () => (await sql(url, 'select label from notes order by 1')).map(({ label }) => label);
  const ids = async () => (await sql(url, 'table waybill_inbox')).length;
  return { url, name, instance, opened, notes, ids };
}

async function withBroker() {
  const rig = await prepare();
  async function consume(handler, options?) {
    const consumer = subscribe(rig.broker, bookings, 'bookings.billing', handler, { retryDelaysMs: [], ...options });
    onTestFinished(() => consumer.drain());
    await consumer.started;
    return rig.listen('bookings.billing.dead');
  }
  return { ...rig, ...(await withDatabase(rig)), consume, publish: publisher(rig.broker, bookings) };
}

test('an event has its effect once for each inbox, tenant, type and id, whatever those hold', async () => {
  const { opened, notes } = await withDatabase();
  const [first, second, other] = await Promise.all([opened(), opened(), opened({ inboxName: "it's \\ other" })]);
  const long = 'x'.repeat(100_000);
  const keys = [
    ['a', 'b', 'c'],
    ['A', 'b', 'c'],
    ['a', 'B', 'c'],
    ['ab', '', 'c'],
    ['a', 'b', "\0'"],
    ['a', 'b', '\ud800'],
    ['a', 'b', '\ud801'],
    ['a', 'b', `${long}1`],
    ['a', 'b', `${long}2`],
  ];
  const events = keys.map(([tenantId, type, id], label) => ({ tenantId, type, id, data: { label } }));

  for (const { handle } of [first, second, first, other])
    for (const event of events) expect(await handle(event)).toEqual({ kind: 'done' });

  expect(await notes()).toEqual(keys.flatMap((_, label) => [`${label}`, `${label}`]));
});

test.for(['read committed', 'serializable'])(
  'of two instances that race on an id, one has the effect (%s)',
  async (level) => {
    const { url, name, opened, notes } = await withDatabase();
    await sql(url, `alter database ${name} set default_transaction_isolation = '${level}'`);
    const [first, second] = await times(2, () => opened());

    for (const outcome of ['done', 'retry']) {
      const [event, entered, release] = [changed('a', outcome), Promise.withResolvers(), Promise.withResolvers()];
      const ahead = first.handle(event, async (given, client) => {
        entered.resolve(await note(given, client));
        return release.promise;
      });
      await entered.promise;
      const behind = second.handle(event);
      await until('it waits', async () => (await sql(url, 'select from pg_locks where not granted')).length);
      release.resolve({ kind: outcome });
      expect(await Promise.all([ahead, behind])).toEqual([{ kind: outcome }, { kind: 'done' }]);
    }
    expect(await notes()).toEqual(['done', 'retry']);
  },
);

test('whatever is not done leaves nothing behind, and only its own failure makes a handler use an attempt', async () => {
  const { url, opened, notes, ids } = await withDatabase();
  await sql(url, 'create table late (id int unique deferrable initially deferred)');
  const { handle, inbox } = await opened({ max: 1, query_timeout: 1500 });
  const markDown = vi.spyOn(inbox.dependencies[0], 'markDown');
  const retry = (error) => ({ kind: 'retry', error: expect.objectContaining(error) });
  const ends = [
    ...['retry', 'dead', 'later'].map((kind) => [() => ({ kind }), { kind }]),
    [() => ({ kind: 'wait', until: async () => {} }), { kind: 'wait', until: expect.any(Function) }],
    [() => Promise.reject(new Error('No')), retry({ message: 'No' })],
    [(client) => client.query('select 1 / 0'), retry({ code: '22012' })],
    [(client) => client.query('select 1 / 0').catch(() => {}), retry({ message: expect.stringContaining('rolled') })],
    [(client) => client.query('insert into late values (1), (1)'), retry({ code: '23505' })],
    [(client) => client.query('set local statement_timeout = 10; select pg_sleep(5)'), retry({ code: '57014' })],
    [
      (client) => client.query('set local idle_in_transaction_session_timeout = 10').then(() => once(client, 'error')),
      retry({ code: '25P03' }),
    ],
    [
      (client) => client.query('select pg_terminate_backend(pg_backend_pid())'),
      expect.objectContaining({ kind: 'wait' }),
    ],
    [(client) => client.query('select pg_sleep(4)'), retry({ message: 'Query read timeout' })],
  ];

  for (const [end, verdict] of ends) {
    const handler = (event, client) => note(event, client).then(() => end(client));
    expect(await handle(changed('a', 'undone'), handler), `${end}`).toEqual(verdict);
  }

  expect([await notes(), await ids()]).toEqual([[], 0]);
  expect(await handle(changed('a', 'done'))).toEqual({ kind: 'done' });
  expect(markDown).not.toHaveBeenCalled();
});

test('a serialization failure or a deadlock is tried again at once, unless it keeps coming', async () => {
  const { opened, notes } = await withDatabase();
  const { handle } = await opened();
  const failing = (codes) => async (event, client) => {
    await note(event, client);
    if (codes.length > 0) await client.query(`do $$ begin raise sqlstate '${codes.pop()}'; end $$`);
  };

  expect(await handle(changed('a', 'passes'), failing(['40001', '40P01']))).toEqual({ kind: 'done' });
  expect(await handle(changed('a', 'stays'), failing(Array(100).fill('40001')))).toMatchObject({ kind: 'retry' });
  expect(await notes()).toEqual(['passes']);
});

test('a commit whose answer is lost uses no attempt, and is not made again', async () => {
  const { url, opened, notes, consume, publish } = await withBroker();
  const proxy = await proxied(url);
  // The commit waits for a lock, so that the connection can be cut while the server is making it.
  await sql(
    url,
    `create function hold() returns trigger language plpgsql
      as $$ begin perform pg_advisory_xact_lock(7); return null; end $$;
    create constraint trigger held after insert on notes initially deferred for each row execute function hold()`,
  );
  const [{ inbox }, { pool }] = await Promise.all([opened({ connectionString: proxy.url }), opened()]);
  const holder = await pool.connect();
  await holder.query('select pg_advisory_lock(7)');
  const handler = vi.fn(note);
  const handle = vi.fn(inbox.once(handler));
  await consume(handle);

  await publish(changed('a', 'once'));
  await until('it commits', async () => (await sql(url, 'select from pg_locks where not granted')).length);
  proxy.cut();
  holder.release(true);

  const verdicts = () => [...new Set(handle.mock.settledResults.map(({ value }) => value?.kind))];
  await expect.poll(verdicts).toEqual(['wait', 'done']);
  expect(handler).toHaveBeenCalledOnce();
  expect(await notes()).toEqual(['once']);
});

test('an outage uses no attempt: at the start, in a handler, or while the server takes no writes', async () => {
  const { url, name, instance, notes, consume, publish } = await withBroker();
  const proxy = await proxied(url);
  proxy.refuse();
  const { inbox } = instance({ connectionString: proxy.url });
  const isDown = () => until('it is down', () => !inbox.dependencies[0].isUp);
  const has = (...labels) => expect.poll(notes).toEqual(labels);
  const dead = await consume(
    inbox.once(async (event, client) => {
      if (event.data.label === '2' && !event.isRepeat) proxy.refuse();
      await note(event, client);
    }),
  );

  await publish(changed('a', '1')).then(isDown).then(proxy.restore);
  await has('1');
  await publish(changed('a', '2')).then(isDown).then(proxy.restore);
  await has('1', '2');
  const readOnly = (is) =>
    sql(url.replace(name, 'postgres'), `alter database ${name} set default_transaction_read_only = ${is}`);
  await readOnly(true).then(proxy.cut);
  await publish(changed('a', '3')).then(isDown);
  await readOnly(false);
  await has('1', '2', '3');
  expect(dead.all).toEqual([]);
});

test('a handler that outlives `timeoutMs` loses its connection, and commits nothing', async () => {
  const { opened, notes, consume, publish } = await withBroker();
  const { inbox } = await opened({ max: 1 });
  const [goOn, ended] = [Promise.withResolvers(), Promise.withResolvers()];
  async function handler(event, client) {
    await note(event, client);
    if (event.data.label === 'slow') ended.resolve(await goOn.promise.then(() => note(event, client)).catch(String));
  }
  const dead = await consume(inbox.once(handler), { timeoutMs: 2000 });

  await publish(changed('a', 'slow'));
  await dead.has('slow');
  await publish(changed('b', 'next'));
  await expect.poll(notes).toEqual(['next']);
  goOn.resolve();

  expect(await ended.promise).toContain('not queryable');
  expect(await notes()).toEqual(['next']);
});

test('with a pool smaller than the prefetch, handlers can add to an outbox, change the path and use the pool', async () => {
  const { started, notes, consume, publish, diary, url } = await withBroker();
  const { pool, outbox } = await started({ max: 3 });
  const inbox = postgresInbox(pool, 'billing');
  onTestFinished(() => inbox.stop());
  const labels = Array.from({ length: 20 }, (_, at) => `${at + 10}`);
  const events = labels.map((label) => changed(label, label));
  await Promise.all([...events, ...events].map((event) => publish(event)));

  await consume(
    inbox.once(async (event, client) => {
      if (event.data.note) return;
      await client.query('set search_path = nowhere');
      await Promise.all([note(event, client), pool.query('select 1')]);
      await outbox.add(client, changed(event.data.label, `billed ${event.data.label}`, 'billed'));
    }),
  );

  await diary.has(...labels.map((label) => `billed ${label}`));
  await expect.poll(() => sql(url, 'select count(*)::int from waybill_inbox')).toEqual([{ count: 40 }]);
  expect(await notes()).toEqual(labels);
});

test('ids are removed after 30 days, or `keepMs`, a batch at a time and only by their own inbox', async () => {
  const { url, opened } = await withDatabase();
  await (await opened()).inbox.stop();
  await sql(
    url,
    `insert into waybill_inbox select inbox, days || ' ' || n, now() - days * interval '1 day'
      from unnest(array['billing', 'other']) inbox, unnest(array[29, 31]) days, generate_series(1, 2500) n;
    create table batches (size int);
    create function count_batch() returns trigger language plpgsql
      as $$ begin insert into batches select count(*) from removed; return null; end $$;
    create trigger counted after delete on waybill_inbox referencing old table as removed execute function count_batch()`,
  );
  const left = () => sql(url, 'select inbox, count(*)::int from waybill_inbox group by 1 order by 1');

  await opened();
  await expect.poll(left).toEqual([
    { inbox: 'billing', count: 2500 },
    { inbox: 'other', count: 5000 },
  ]);
  const { handle } = await opened({ inboxName: 'other', keepMs: 100 });
  await handle(changed('a', 'soon forgotten'));
  await expect.poll(left).toEqual([{ inbox: 'billing', count: 2500 }]);
  expect(await sql(url, 'select max(size) from batches')).toEqual([{ max: 1000 }]);
});

test('a process that ends its pool ends, with no `stop`', async () => {
  const script = `import pg from 'pg';
    import { postgresInbox } from './shared/outbox/postgres.ts';
    const pool = new pg.Pool({ connectionString: '${(await createDatabase()).url}' });
    await Promise.all([postgresInbox(pool, 'a').started, postgresInbox(pool, 'b', { keepMs: 1 }).started]);
    await pool.end();`;
  const program = await service(['--input-type=module', '-e', script], {});
  onTestFinished(() => void program.stop('SIGKILL'));
  program.spawn();

  expect([await program.exited, program.output]).toEqual([0, []]);
});

test('a user who may not create the table is told so, and can use one that is there', async () => {
  const { url, name, instance, opened, ids } = await withDatabase();
  await sql(url, `create user ${name}; revoke create on schema public from public`);
  const limited = { connectionString: url.replace('postgres@', `${name}@`), keepMs: 100 };
  await expect(instance(limited).inbox.started).rejects.toThrow(/Create the table waybill_inbox.*permission denied/);

  await (await opened()).inbox.stop();
  await sql(url, `grant select, insert, delete on waybill_inbox to ${name}`);
  const handler = vi.fn();
  expect(await (await opened(limited)).handle(changed('a', 'done'), handler)).toEqual({ kind: 'done' });
  expect(handler).toHaveBeenCalledOnce();
  await expect.poll(ids).toBe(0);
});

test('a bad name or `keepMs` is refused', () => {
  const pool = new pg.Pool();
  for (const name of [undefined, '', 'a\0', 'x'.repeat(256)]) expect(() => postgresInbox(pool, name)).toThrow('a name');
  for (const keepMs of [0, NaN, Infinity, '30 days'])
    expect(() => postgresInbox(pool, 'billing', { keepMs })).toThrow('keepMs');
});
