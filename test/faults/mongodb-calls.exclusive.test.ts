// One call's trouble is its own, whichever batch it was in. Calls that are made in one tick share a batch.
import { Binary, ObjectId } from 'mongodb';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { verdictOf } from '../../shared/messaging/verdict.ts';
import { describeError } from '../../shared/telemetry/errors.ts';
import { until } from '../../shared/testing/until.ts';
import { outcomes, prepareDatabase } from '../support/database.ts';
import { servers } from '../support/servers.ts';

const MB = 2 ** 20;
const idsOf = (count: number, prefix = '') => Array.from({ length: count }, (_, at) => `${prefix}${at}`);
const sleeping = (ms: number) => ({ $where: `sleep(${ms}) || true` });
const verdictOn = async (call) => (await verdictOf(call)).kind;

describe('a call that is refused', () => {
  let own, visits, markDown;
  beforeAll(async () => {
    own = await prepareDatabase(servers.mongoUrl);
    await own.db.createCollection('visits', { validator: { room: { $not: { $type: 'string' } } } });
    ({ visits, markDown } = await own.connect());
    await visits.insert({ _id: 'taken', name: 'Ada Lovelace' });
  });
  afterAll(() => own[Symbol.asyncDispose]());

  const circular = {};
  circular.self = circular;
  const deep = Array.from({ length: 300 }).reduce((inner) => ({ inner }), {});
  const insert = (fields) => () => visits.insert({ _id: 'bad', ...fields });
  const update = (change, condition?) => () => visits.updateOrCreate({ _id: 'taken', ...condition }, change);

  test.each([
    ['a circular document', insert({ circular }), /circular/],
    ['a document of 17 MB', insert({ text: 'x'.repeat(17 * MB) }), /larger than|too large/],
    ['a document of 16.5 MB', insert({ text: 'x'.repeat(16.5 * MB) }), /larger than|too large/],
    ['a document that is nested too deep', insert({ deep }), /nest|depth/],
    ['a key with a null byte', insert({ 'a\0b': 1 }), /null bytes/],
    ['a document that the validator refuses', insert({ room: 'A' }), /failed validation/],
    ['an update with no operators', update({ name: 'Ada' }), /atomic operators/],
    ['a circular update', update({ $set: { circular } }), /circular/],
    ['a pipeline of numbers', update([{ $set: { a: 1 } }, 5]), /pipeline|object/i],
    ['an unknown operator in a filter', update({ $set: { a: 1 } }, { a: { $nope: 1 } }), /unknown operator: \$nope/],
    ['a filter that is no object', () => visits.updateOrCreate('taken', { $set: { a: 1 } }), /Selector/],
    ['a condition with no id', () => visits.updateIf({ _id: undefined }, { $set: { a: 1 } }), /_id/],
    ['an upsert with no id', () => visits.updateOrCreate({ _id: undefined }, { $set: { a: 1 } }), /_id/],
    ['an upsert by an unset field', () => visits.upsert({ name: undefined }, { $set: { a: 1 } }), /name/],
    ['a nested unset id', () => visits.updateOrCreate({ $or: [{ _id: undefined }] }, { $set: { a: 1 } }), /_id/],
    ['an increment of a text', update({ $inc: { name: 1 } }), /non-numeric/],
    ['a reason that quotes the words of an outage', update({ $inc: { a: 'hint provided' } }), /non-numeric/],
  ])('%s fails alone and says why, and each other write is applied once', async (title, bad, reason) => {
    // More than one batch holds, so that some wait behind the bad one.
    const ids = idsOf(120, title);
    const write = (_id) => [
      visits.insert({ _id: `new ${_id}`, count: 1 }),
      visits.updateOrCreate({ _id }, { $inc: { count: 1 } }),
    ];
    const results = await outcomes([...ids.slice(0, 3).flatMap(write), bad(), ...ids.slice(3).flatMap(write)]);

    const [error] = results.splice(6, 1);
    expect(results).toEqual(Array(240).fill(true));
    expect(error.message).toMatch(reason);
    const _id = { $in: ids.flatMap((id) => [id, `new ${id}`]) };
    expect(await own.db.collection('visits').countDocuments({ _id, count: 1 })).toBe(240);
    expect(markDown).not.toHaveBeenCalled();
  });

  test("MongoDB's reason, which can quote the data, is in the error but not in telemetry", async () => {
    const [error] = await outcomes([visits.updateIf({ _id: 'taken' }, { $set: { 'name.first': 'Ada' } })]);

    expect(error.message).toContain('Ada Lovelace');
    expect(describeError(error)).toBe('MongoServerError 28');
  });

  test('updateIf takes any condition that MongoDB does, and says whether it matched', async () => {
    await visits.insert({ _id: 'any', tags: ['a', 'b'], paid: 5, due: 7 });
    const matches = (condition, change = { $set: { seen: true } }) =>
      visits.updateIf({ _id: 'any', ...condition }, change);

    expect(await matches({ $expr: { $lt: ['$paid', '$due'] } })).toBe(true);
    expect(await matches({ $expr: { $gt: ['$paid', '$due'] } })).toBe(false);
    expect(await matches({ tags: { $all: ['a', 'b'] } })).toBe(true);
    expect(await matches({ tags: { $all: ['a', 'c'] } })).toBe(false);
    expect(await matches({ tags: 'c' }, { $set: { 'tags.$': 'd' } })).toBe(false);
    expect(await matches({ paid: 5 }, {})).toBe(true);
    expect(await matches({ _id: 'missing' })).toBe(false);
    expect(await visits.get('missing')).toBeUndefined();
  });

  test('a BigInt is stored as a 64-bit integer', async () => {
    expect(await visits.insert({ _id: 'big', cents: 2n ** 60n })).toBe(true);
    expect(String((await visits.get('big')).cents)).toBe(String(2n ** 60n));
  });

  test.each([
    ['an operator', { $ne: null }],
    ['circular', circular],
    ['17 MB long', 'x'.repeat(17 * MB)],
  ])('an id that is %s fails only its own get', async (_, id) => {
    const [before, bad, after] = await outcomes([visits.get('taken'), visits.get(id), visits.get('none')]);

    expect([before._id, after]).toEqual(['taken', undefined]);
    expect(bad).toBeInstanceOf(Error);
    expect(markDown).not.toHaveBeenCalled();
  });

  test('two callers of get have an object each, with the same types in it', async () => {
    const document = { _id: 'twice', notes: [{ by: new ObjectId(), at: new Date(), scan: new Binary([1, 2]) }] };
    await visits.insert(document);
    const [one, other] = await Promise.all([visits.get('twice'), visits.get('twice')]);

    expect(other).toStrictEqual(one);
    one.notes[0].at.setTime(0);
    one.notes.push('mine');
    expect(other.notes).toHaveLength(1);
    expect(other.notes[0].at).toEqual(document.notes[0].at);
  });
});

test('calls share round trips, but 200 documents of 1 MB do not share one deadline', async () => {
  await using own = await prepareDatabase(servers.mongoUrl);
  const { visits, markDown } = await own.connect();
  await own.db.command({ profile: 2 });
  const insertsSent = () => own.db.collection('system.profile').countDocuments({ op: 'insert' });

  await Promise.all(idsOf(200, 'small').map((_id) => visits.insert({ _id })));
  expect(await insertsSent()).toBe(2);

  const text = 'x'.repeat(MB);
  expect(await outcomes(idsOf(200).map((_id) => visits.insert({ _id, text })))).toEqual(Array(200).fill(true));
  expect(await insertsSent()).toBeGreaterThan(50);
  const lengths = idsOf(200).map(async (_id) => (await visits.get(_id)).text.length);
  expect(await outcomes(lengths)).toEqual(Array(200).fill(MB));
  expect(markDown).not.toHaveBeenCalled();
});

describe.concurrent('a call that is late', () => {
  async function start() {
    const own = await prepareDatabase(servers.mongoUrl);
    await own.db.collection('visits').insertMany(idsOf(6).map((_id) => ({ _id, count: 0 })));
    return { ...own, ...(await own.connect()) };
  }
  const slowQuery = (ms, options?) => (visits) => visits.findOne({ _id: '0', ...sleeping(ms) }, options);
  const count = (visits, _id, condition?) => visits.updateIf({ _id, ...condition }, { $inc: { count: 1 } });

  test('a query of 2.6 s on a healthy server uses an attempt, and the probe leaves one document', async () => {
    await using own = await start();
    const verdicts = [slowQuery(2600), slowQuery(2600), slowQuery(2600, { maxTimeMS: 50 })].map((query) =>
      verdictOn(() => own.visits.run('find', query)),
    );

    expect(await Promise.all(verdicts)).toEqual(['retry', 'retry', 'retry']);
    expect(own.markDown).not.toHaveBeenCalled();
    expect(await own.db.collection('waybill_probe').countDocuments()).toBe(1);
  });

  test('run can be given a longer deadline, or a shorter one', async () => {
    await using own = await start();
    const within = (timeoutMs) => own.visits.run('find', slowQuery(2600), { timeoutMs });

    expect(await outcomes([within(30_000), within(100)])).toMatchObject([{ _id: '0' }, { name: 'DeadlineError' }]);
    await expect(within(0)).rejects.toThrow('timeoutMs');
    expect(own.markDown).not.toHaveBeenCalled();
  });

  test('a write with a slow condition fails alone, and the others do not wait for it', async () => {
    await using own = await start();
    const slow = outcomes([count(own.visits, '0', sleeping(2600))]);
    const fast = outcomes(['1', '2', '3'].map((_id) => count(own.visits, _id)));

    expect(await Promise.race([slow, fast])).toEqual([true, true, true]);
    expect(await slow).toMatchObject([{ name: 'DeadlineError' }]);
    expect(own.markDown).not.toHaveBeenCalled();
  });

  test('writes that share a batch with one that waits for over 2 s get their own results, and are applied once', async () => {
    await using own = await start();
    const upsert = (_id, condition?) => own.visits.updateOrCreate({ _id, ...condition }, { $inc: { count: 1 } });
    const slow = upsert('0', { $and: [sleeping(2600)] });
    const others = [upsert('1'), upsert('2', { count: 7 })];

    expect(await outcomes([slow, ...others])).toEqual([true, true, false]);
    expect(await own.db.collection('visits').distinct('_id', { count: 1 })).toEqual(['0', '1']);
    expect(own.markDown).not.toHaveBeenCalled();
  });

  test.for(['stall', 'refuse'])('a connection that does %s is an outage for every call', async (fault) => {
    await using own = await start();
    own.proxy[fault]();
    const calls = idsOf(500).flatMap((_id) => [
      own.visits.get(_id),
      own.visits.insert({ _id }),
      count(own.visits, _id),
    ]);
    const errors = await outcomes([...calls, own.visits.run('find', slowQuery(0))]);

    expect(new Set(errors.map(({ name }) => name))).toEqual(new Set(['Unavailable']));
    own.proxy.restore();
    await errors[0].whenOver();
  });

  test('a stall that ends just after the deadline is an outage too', async () => {
    await using own = await start();
    own.proxy.stall();
    const restoring = (visits) => visits.findOne().finally(() => own.proxy.restore());

    expect(await verdictOn(() => own.visits.run('find', restoring))).toBe('wait');
    await until('it is back', () => own.mongodb.isUp);
  });
});
