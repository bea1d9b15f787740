import { randomUUID } from 'node:crypto';
import { MongoClient } from 'mongodb';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { publisher } from '../../shared/messaging/publisher.ts';
import { workQueue } from '../../shared/messaging/topology.ts';
import { Entries } from '../../shared/outbox/entries.ts';
import { withOutbox } from '../../shared/outbox/outbox.ts';
import { connectMongo } from '../../shared/storage/mongo.ts';
import { startOtlpSink } from '../../shared/testing/index.ts';
import { until } from '../../shared/testing/until.ts';
import { call, times } from '../support/client.ts';
import { servers } from '../support/servers.ts';
import { service, WAYBILL } from '../support/service.ts';
import { PLACES, strangers, throwingIn, touchy, touchyEvents } from './mistakes.ts';
import { bookings, changed, startRig } from './rig.ts';

const mongo = new MongoClient(servers.mongoUrl, { directConnection: true });
afterAll(() => mongo.close());

async function prepare(topic = bookings) {
  const rig = await startRig();
  const name = `clinic-${randomUUID()}`;
  const url = `${servers.mongoUrl}/${name}?directConnection=true`;
  const raw = mongo.db(name).collection('bookings');
  onTestFinished(() => raw.db.dropDatabase());

  async function instance() {
    const broker = await rig.broker();
    const database = connectMongo(url);
    const collection = database.collection('bookings');
    // A process may have one outbox on a collection, and here one process plays several.
    const store = withOutbox(Object.assign(collection, { namespace: randomUUID() }), broker, topic);
    onTestFinished(() => store.stop().then(database.stop));
    await database.started;
    return {
      store,
      collection,
      broker,
      async withBrokerAway(work) {
        rig.rabbit.refuse();
        await until('the broker is away', () => !broker.canPublish);
        await work();
        rig.rabbit.restore();
        await until('the broker is back', () => broker.canPublish);
      },
    };
  }
  const isEmpty = () =>
    until('the outbox is empty', async () => !(await raw.findOne({ 'outbox.0': { $exists: true } })));
  return { ...rig, ...(await instance()), instance, url, raw, isEmpty };
}

test('a replacement keeps the unsent events, unless it is asked to drop them', async () => {
  const { store, diary, raw, withBrokerAway, isEmpty } = await prepare();
  const replacement = { price: '$5', nested: { $odd: '$outbox', 'a.b': [{ c: '$_id' }] } };
  await withBrokerAway(async () => {
    for (const _id of ['kept', 'dropped']) await store.insert({ _id, old: true }, changed(_id, `${_id} 1`));
    await store.replaceIf({ _id: 'kept' }, { ...replacement, outbox: [] }, changed('kept', 'kept 2', '$note'));
    await store.replaceIf({ _id: 'dropped' }, {}, changed('dropped', 'dropped 2'), { dropUnsent: true });
    expect(await store.replaceIf({ _id: 'missing' }, {}, changed('missing', 'missing'))).toBe(false);
  });

  await Promise.all([diary.has('kept 2', 'dropped 2'), isEmpty()]);
  expect([diary.labels('kept'), diary.labels('dropped')]).toEqual([['kept 1', 'kept 2'], ['dropped 2']]);
  expect(diary.all).toContainEqual(expect.objectContaining({ note: '$note' }));
  for (const wrong of [{ $set: { price: 1 } }, { _id: 'other' }]) {
    await expect(store.replaceIf({ _id: 'kept' }, wrong, changed('kept', 'wrong'))).rejects.toThrow();
  }
  expect(await raw.findOne({ _id: 'kept' })).toEqual({ _id: 'kept', ...replacement, outbox: [] });
});

test('a replacement whose condition has no id replaces no other document', async () => {
  const { store, raw } = await prepare();
  await store.insert({ _id: 'a', slot: 1 }, []);
  await expect(store.replaceIf({ _id: undefined }, { isRemoved: true }, [])).rejects.toThrow('needs an _id');
  expect(await raw.findOne()).toMatchObject({ slot: 1 });
});

test('each write refuses an event of another topic, also if both topics have its type', async () => {
  const { store, raw } = await prepare();
  await store.insert({ _id: 'a' }, []);
  for (const [event, message] of strangers) {
    await expect(store.insert({ _id: 'b' }, [changed('b', 'own'), event])).rejects.toThrow(message);
    await expect(store.updateIf({ _id: 'a' }, { $set: { room: 1 } }, event)).rejects.toThrow(message);
    await expect(store.replaceIf({ _id: 'a' }, { room: 1 }, event)).rejects.toThrow(message);
  }
  expect(await raw.find().toArray()).toEqual([{ _id: 'a', outbox: [] }]);
});

test("a topic's code that throws fails one write, or holds up one stored event's document", async () => {
  const { store, diary, raw, broker } = await prepare(touchy);
  for (const place of PLACES)
    await expect(store.insert({ _id: 'a' }, throwingIn(place))).rejects.toThrow(`No ${place}`);
  expect(await raw.countDocuments()).toBe(0);
  for (const [_id, events] of Map.groupBy(touchyEvents(), ({ data }) => data.bookingId))
    await raw.insertOne({ _id, outbox: events.map((event) => ({ event, cause: {}, dueAt: new Date(0) })) });

  await diary.has('good');
  await expect.poll(() => raw.distinct('_id', { 'outbox.refusals': { $gt: 0 } })).toEqual(PLACES.toSorted());
  expect(diary.labels()).toEqual(['good']);
  expect(broker.dependencies[0].isUp).toBe(true);
});

test('each write takes a list of events, which may be empty', async () => {
  const { store, diary, raw, isEmpty } = await prepare();
  const list = (...labels) => labels.map((label) => changed('a', label));
  const outcomes = [
    await store.insert({ _id: 'a' }, list('1', '2')),
    await store.updateIf({ _id: 'a' }, { $set: { room: 1 } }, list('3', '4')),
    await store.replaceIf({ _id: 'a' }, {}, list('5', '6')),
    await store.replaceIf({ _id: 'a' }, { room: 2 }, []),
    await store.updateIf({ _id: 'a' }, { $inc: { room: 1 } }, []),
    await store.insert({ _id: 'b' }, []),
  ];

  await Promise.all([diary.has('6'), isEmpty()]);
  expect(outcomes).toEqual(Array(6).fill(true));
  expect(diary.all.map(({ label }) => label)).toEqual(['1', '2', '3', '4', '5', '6']);
  expect(await raw.findOne({ _id: 'a' })).toEqual({ _id: 'a', room: 3, outbox: [] });
});

test("a writer first sends what its document holds: another instance's events, an old release's, and those newer than `seen`", async () => {
  const { store, collection, instance, diary, raw, withBrokerAway } = await prepare();
  const other = await instance();
  await raw.insertOne({ _id: 'stale' });
  const seen = await collection.get('stale');
  await withBrokerAway(async () => {
    await other.store.insert({ _id: 'plain' }, changed('plain', 'plain 1'));
    await other.store.updateIf({ _id: 'stale' }, {}, changed('stale', 'stale 1'));
  });
  const old = { event: changed('old', 'old 1'), cause: {}, dueAt: new Date(Date.now() + 5000) };
  await raw.insertOne({ _id: 'old', outbox: [old] });

  await store.updateIf({ _id: 'plain' }, {}, changed('plain', 'plain 2'));
  await store.updateIf({ _id: 'stale' }, {}, changed('stale', 'stale 2'), seen);
  await store.updateIf({ _id: 'old' }, { $set: { outbox: [] } }, changed('old', 'old 2'), await collection.get('old'));

  for (const id of ['plain', 'stale', 'old']) {
    await diary.has(`${id} 2`);
    expect(diary.labels(id)).toEqual([`${id} 1`, `${id} 2`]);
  }
});

test("a writer whose `seen` is older than a refusal does not cut that event's pause short", async () => {
  const { store, collection, raw, diary, withBrokerAway } = await prepare();
  await withBrokerAway(() => store.insert({ _id: 'a' }, changed('a', 'refused')));
  const seen = await collection.get('a');
  const later = new Date(Date.now() + 200_000);
  await raw.updateOne({ _id: 'a' }, { $set: { 'outbox.0.dueAt': later, 'outbox.0.retryAt': later } });

  await store.updateIf({ _id: 'a' }, {}, changed('a', 'behind'), seen);
  await store.stop();

  expect((await raw.findOne()).outbox).toHaveLength(2);
  expect(diary.all).toEqual([]);
});

test('one event given to several writes is sent for each', async () => {
  const { store, diary, isEmpty } = await prepare();
  const event = changed('a', 'same');
  await times(2, (at) => store.insert({ _id: `${at}` }, event));
  await store.updateIf({ _id: '0' }, {}, event);

  await isEmpty();
  await expect.poll(() => diary.all.length).toBe(3);
});

test('a document is removed without losing its events, as the manual shows', async () => {
  const { store, collection, diary, withBrokerAway } = await prepare();
  const purge = async () =>
    (await collection.run('delete', (all) => all.deleteMany({ isRemoved: true, outbox: [] }))).deletedCount;
  await withBrokerAway(async () => {
    await store.insert({ _id: 'a' }, changed('a', 'made'));
    await store.updateIf({ _id: 'a' }, { $set: { isRemoved: true } }, changed('a', 'removed'));
    expect(await purge()).toBe(0);
  });

  await until('it is deleted', purge);
  await expect.poll(() => diary.labels()).toEqual(['made', 'removed']);
});

test('an event of 19 MB as JSON is refused at its write, and one with long headers holds up only its own document', async () => {
  const { store, diary, raw, broker } = await prepare();
  const markDown = vi.spyOn(broker.dependencies[0], 'markDown');
  const huge = changed('huge', 'huge', '"'.repeat(9_500_000));
  await expect(store.insert({ _id: 'huge' }, huge)).rejects.toThrow('The limit is 16 MiB');
  await store.insert({ _id: 'long' }, [changed('x'.repeat(70_000), 'long'), changed('long', 'behind')]);
  await times(10, (at) => store.insert({ _id: `${at}` }, changed(`${at}`, `${at}`, 'x'.repeat(at * 1000))));

  await diary.has(...'0123456789');
  await until('it is set aside', () => raw.findOne({ _id: 'long', 'outbox.refusals': 1 }));
  expect(diary.all).toHaveLength(10);
  expect(await raw.findOne({ _id: 'huge' })).toBeNull();
  expect(markDown).not.toHaveBeenCalled();
});

test("a full queue's refusals back off from 5 s and are logged, and the events behind them follow in order", async () => {
  const { diary, raw, url, rabbit, fillBilling, listen, broker } = await prepare();
  await using sink = await startOtlpSink();
  const env = { ...sink.env, MONGODB_URL: url.replace('?', '-own?'), RABBITMQ_URL: rabbit.url };
  const own = mongo.db(`${raw.dbName}-own`).collection('bookings');
  const clinic = await service([WAYBILL, 'serve', 'test/services/clinic.ts'], env);
  onTestFinished(() => clinic.stop('SIGKILL').then(() => own.db.dropDatabase()));
  const [makeRoom] = await Promise.all([fillBilling(), clinic.start()]);
  const write = (kind, label) => call(`${clinic.url}/writes`, { kind, bookingId: 'a', labels: [label] });

  const first = await write('insert', '1');
  for (const label of '234') await write(label === '3' ? 'update' : 'updateSeen', label);
  const errors = () => clinic.logs().filter(({ level }) => level === 'error');
  await until('it is refused twice', () => errors().length === 2);
  expect(errors()).toMatchObject([{ DelayMs: 5000 }, { DelayMs: 10_000, Count: 3 }]);
  expect(errors()[1].message).toContain('A queue refuses');
  expect(JSON.stringify(errors()[1])).toContain(first.traceId);
  await expect.poll(() => diary.all.map(({ label }) => label)).toEqual(['1', '1']);
  const message = { content: Buffer.from('{}'), options: {} };
  const billingQueue = workQueue('bookings.billing');
  await expect(broker.sendTo(billingQueue, message)).rejects.toMatchObject({ name: 'Refused' });

  await makeRoom();
  const billing = await listen('bookings.billing');
  await billing.has('4');
  expect([diary.labels(), billing.labels('a')]).toEqual(Array(2).fill(['1', '2', '3', '4']));
  expect(clinic.output.join()).not.toContain('is down');
});

test("headers that exceed the connection's frame are refused, and the connection stays", async () => {
  const { broker, rabbit, diary } = await startRig();
  const publish = publisher(await broker(`${rabbit.url}?frameMax=8192`), bookings);

  await expect(publish(changed('x'.repeat(9000), 'long'))).rejects.toMatchObject({ name: 'Refused' });
  await publish(changed('x'.repeat(7000), 'fits'));
  await diary.has('fits');
});

test('a sweep takes a few megabytes of a backlog, so that its read ends in time, and always one document', async () => {
  const { store, collection, diary, raw, withBrokerAway } = await prepare();
  const ids = ['a', 'b', 'c'];
  await withBrokerAway(async () => {
    for (const _id of ids) await store.insert({ _id }, changed(_id, _id, 'x'.repeat(4.5e6)));
    await raw.updateMany({}, { $set: { 'outbox.$[].dueAt': new Date(0) } });
    expect((await new Entries(collection).leaseDue(200)).size).toBe(1);
  });
  await diary.has(...ids);
});

test('a send parses the body once', async () => {
  const event = changed('a', '1');
  const safeParse = vi.fn(bookings.events['booking.changed'].safeParse);
  await publisher(await (await startRig()).broker(), { ...bookings, events: { 'booking.changed': { safeParse } } })(
    event,
  );
  expect(safeParse).toHaveBeenCalledOnce();
});
