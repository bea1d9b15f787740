// The outboxes and the inbox on exchanges and queues that are someone else's.
import { randomBytes, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { topic } from '../../shared/messaging/topic.ts';
import { withOutbox } from '../../shared/outbox/outbox.ts';
import { connectMongo } from '../../shared/storage/mongo.ts';
import { startOtlpSink } from '../../shared/testing/index.ts';
import { until } from '../../shared/testing/until.ts';
import { call } from '../support/client.ts';
import { manage, servers } from '../support/servers.ts';
import { service } from '../support/service.ts';
import { bookingsTopic } from './bookings.ts';
import { sql, withPostgres } from './postgres-rig.ts';
import { bookings } from './rig.ts';

const { postgres, prepare } = withPostgres();

/** Each opens an outbox, with a way to write events to it. */
const OUTBOXES = {
  PostgreSQL({ instance }, of) {
    const { outbox, commit } = instance({ topic: of });
    return { outbox, write: commit };
  },
  async MongoDB({ broker }, of) {
    const database = connectMongo(`${servers.mongoUrl}/clinic-${randomUUID()}?directConnection=true`);
    const collection = database.collection('bookings');
    await database.started;
    const outbox = withOutbox(collection, broker, of);
    onTestFinished(async () => {
      await outbox.stop();
      await collection.run('drop', (all) => all.db.dropDatabase());
      await database.stop();
    });
    return { outbox, write: (...events) => outbox.insert({ _id: events[0].data.bookingId }, events) };
  },
};

test.for(Object.keys(OUTBOXES))('%s: `started` tells of a clash, and of a missing exchange', async (name) => {
  const rig = await prepare();
  await rig.channel.assertExchange('theirs', 'direct');
  const start = async (of) => (await OUTBOXES[name](rig, of)).outbox.started;

  await expect(start(bookingsTopic('theirs'))).rejects.toThrow(/theirs.*declare: false/s);
  const missing = { ...bookingsTopic('missing'), declare: false };
  await expect(start(missing)).rejects.toThrow('missing');
  expect(rig.broker.dependencies[0].isUp).toBe(true);
});

test.for(Object.keys(OUTBOXES))(
  '%s: an event that no queue takes waits, and holds up only its subject',
  async (name) => {
    const rig = await prepare();
    const { channel, diary, broker } = rig;
    const body = bookings.events['booking.changed'];
    const events = { bound: body, unbound: body };
    const theirs = topic('theirs', { source: '/clinic', events, subject: bookings.subject, declare: false });
    const event = (type, bookingId, label) => theirs.event(type, { bookingId, label });
    await channel.assertExchange('theirs', 'direct');
    await channel.bindQueue('bookings.diary', 'theirs', 'bound');
    const markDown = vi.spyOn(broker.dependencies[0], 'markDown');
    const publish = vi.spyOn(broker, 'publish');
    const { outbox, write } = await OUTBOXES[name](rig, theirs);
    await outbox.started;

    await write(event('unbound', 'a', 'stuck'), event('bound', 'a', 'behind'));
    await until('it is refused', () => publish.mock.settledResults.some(({ type }) => type === 'rejected'));
    await write(event('bound', 'b', 'other'));
    await diary.has('other');
    expect(diary.labels()).toEqual(['other']);

    await channel.bindQueue('bookings.diary', 'theirs', 'unbound');
    await diary.has('behind');
    expect(diary.labels()).toEqual(['other', 'stuck', 'behind']);
    expect(markDown).not.toHaveBeenCalled();
  },
);

/** The URL of a new user, who has only the permissions that the manual gives. */
async function asInTheManual(url) {
  const username = randomUUID();
  const lines = readFileSync('docs/existing-app.md', 'utf8').matchAll(/^(configure|write|read) +(\^.+)$/gm);
  const permissions = Object.fromEntries([...lines].map((line) => line.slice(1)));
  await manage('PUT', `users/${username}`, { password: 'secret', tags: '' });
  onTestFinished(() => manage('DELETE', `users/${username}`));
  await manage('PUT', `permissions${new URL(url).pathname}/${username}`, permissions);
  return Object.assign(new URL(url), { username, password: 'secret' }).href;
}

test('an order from bare amqplib is paid once and in one trace, past a SIGKILL and a restart of PostgreSQL', async () => {
  const { url, rabbit, channel, isEmpty } = await prepare();
  await using sink = await startOtlpSink();
  async function run(file, OTEL_SERVICE_NAME, RABBITMQ_URL) {
    const env = { ...sink.env, OTEL_SERVICE_NAME, DATABASE_URL: url, RABBITMQ_URL };
    const program = await service(['--import', 'waybill/register', file], env);
    onTestFinished(() => program.stop('SIGKILL'));
    return program;
  }
  async function start(program, line) {
    const from = program.output.length;
    program.spawn();
    await until(`it says ${line}`, () => program.output.includes(line, from) || !program.isRunning(), 60_000);
    expect(program.output.slice(from)).toContain(line);
  }
  const shop = await run('test/services/bare-shop.ts', 'shop', rabbit.url);
  const worker = await run('examples/existing-app/payments.js', 'payments', await asInTheManual(rabbit.url));
  await start(shop, 'Listening');
  await start(worker, 'Taking orders');
  async function order(id) {
    const traceId = randomBytes(16).toString('hex');
    await call(`${shop.url}/orders`, { id, cents: 500 }, { traceparent: `00-${traceId}-${'1'.repeat(16)}-01` });
    return sink.expectTrace(traceId, { timeoutMs: 30_000 });
  }

  // This lock stops each handler between its payment and its event.
  const holder = new pg.Client(url).on('error', () => {});
  await holder.connect();
  await holder.query('select pg_advisory_lock(7)');
  await sql(
    url,
    `create function hold() returns trigger language plpgsql
      as $$ begin perform pg_advisory_xact_lock(7); return null; end $$;
    create trigger held after insert on payments execute function hold()`,
  );
  const waiting = () => sql(url, 'select pid from pg_locks where not granted');
  const trace = await order('A-1');
  await expect.poll(waiting).toHaveLength(1);
  await worker.stop('SIGKILL');
  // The server notices the death of a waiting client only when the wait ends.
  await sql(url, 'select pg_terminate_backend(pid, 30000) from pg_locks where not granted');
  await start(worker, 'Taking orders');
  await expect.poll(waiting).toHaveLength(1);
  await postgres().shutDown();
  await trace.span('process', ({ attributes }) => attributes['waybill.verdict'] === 'wait').finally(postgres().start);

  const isDone = ({ attributes }) => attributes['waybill.verdict'] === 'done';
  const done = await trace.span('process', isDone);
  // The producer repeats itself.
  for (const id of ['A-1', 'A-2']) await (await order(id)).span('process', isDone);
  const paid = () => [
    ...new Map(
      shop
        .logs()
        .filter((line) => line.paid)
        .map((line) => [line.messageId, line.paid]),
    ).values(),
  ];
  await until('both are paid', () => paid().length >= 2);
  await isEmpty();
  expect(await worker.stop()).toBe(0);

  expect(paid().toSorted()).toEqual(['A-1', 'A-2']);
  expect(await sql(url, 'select order_id from payments order by 1')).toEqual([
    { order_id: 'A-1' },
    { order_id: 'A-2' },
  ]);
  const produced = await trace.span('', ({ service: name, kind }) => name === 'shop' && kind === 'producer');
  const attempts = trace.spans().filter(({ name }) => name.startsWith('process ops.orders'));
  for (const { parentId, attributes } of attempts)
    expect([parentId, attributes['waybill.attempt']]).toEqual([produced.spanId, 1]);
  const sent = await trace.span('send ops.payments:payment.taken', ({ parentId }) => parentId === done.spanId);
  await trace.span('', ({ service: name, parentId }) => name === 'shop' && parentId === sent.spanId);
  for (const queue of ['payments.in', 'ops.graveyard']) expect(await channel.get(queue)).toBe(false);
});
