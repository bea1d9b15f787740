// Faults that stop a whole server, so these tests have one of their own.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { verdictOf } from '../../shared/messaging/verdict.ts';
import { until } from '../../shared/testing/until.ts';
import { startMongo } from '../../tools/stack/servers/mongo.ts';
import { outcomes, prepareDatabase } from '../support/database.ts';
import { needLocalServers } from '../support/local-servers.ts';

let folder, server;
beforeEach(async (context) => {
  await needLocalServers(context, ['mongo']);
  folder ??= await mkdtemp(join(tmpdir(), 'waybill-'));
  server ??= await startMongo({ folder, mongoFlags: ['--setParameter', 'enableTestCommands=1'] });
});
afterAll(async () => {
  await server?.stop();
  if (folder) await rm(folder, { recursive: true, force: true });
});

/** Runs an admin command. The result runs its opposite once, when it is called or disposed of. */
async function hold({ db }, command, opposite) {
  await db.admin().command(command);
  let released;
  const release = () => (released ??= db.admin().command(opposite));
  return Object.assign(release, { [Symbol.asyncDispose]: release });
}

function holdIndexBuilds(own) {
  const failPoint = { configureFailPoint: 'hangAfterStartingIndexBuildUnlocked' };
  return hold(own, { ...failPoint, mode: 'alwaysOn' }, { ...failPoint, mode: 'off' });
}

test('a stalled disk is one outage, although reads work, and uses no attempt', async () => {
  await using own = await prepareDatabase(server.url);
  const { visits, mongodb } = await own.connect();
  await visits.insert({ _id: 'before' });
  await using unlock = await hold(own, { fsync: 1, lock: true }, { fsyncUnlock: 1 });

  const verdicts = await Promise.all(['1', '2'].map((_id) => verdictOf(() => visits.insert({ _id }))));
  expect(verdicts.map(({ kind }) => kind)).toEqual(['wait', 'wait']);
  await mongodb.check();
  expect(mongodb.isUp).toBe(false);

  await unlock();
  await verdicts[0].until();
  expect(await visits.insert({ _id: 'after' })).toBe(true);
});

test('until a unique index is built, no instance is ready and no write gets in', async () => {
  await using own = await prepareDatabase(server.url);
  await own.db.collection('visits').insertOne({ _id: 'old', slot: 1 });
  await using release = await holdIndexBuilds(own);
  const indexes = { visits: [{ key: { slot: 1 }, unique: true }] };
  const first = await own.connect({ indexes });
  // The second finds the index listed already.
  const [second] = await Promise.all([own.connect({ indexes }), first.mongodb.check()]);

  for (const { mongodb, visits } of [first, second]) {
    expect(mongodb.isUp).toBe(false);
    await expect(visits.insert({ _id: 'twin', slot: 1 })).rejects.toThrow('mongodb cannot be reached');
  }
  await release();
  await until('both are ready', () => first.mongodb.isUp && second.mongodb.isUp);
  expect(await second.visits.insert({ _id: 'twin', slot: 1 })).toBe(false);
});

test('while another index is being built, only a query that hints at it has to wait', async () => {
  await using own = await prepareDatabase(server.url);
  await own.db.collection('visits').insertOne({ _id: 'old', day: 1 });
  await using release = await holdIndexBuilds(own);
  const { visits, markDown } = await own.connect({ indexes: { visits: [{ name: 'day', key: { day: 1 } }] } });
  const byDay = () => visits.run('find', (all) => all.find({ day: 1 }, { hint: 'day' }).toArray());

  const [written, hinted] = await outcomes([visits.insert({ _id: 'new', day: 1 }), byDay()]);
  expect([written, hinted.name]).toEqual([true, 'Unavailable']);
  await release();
  await hinted.whenOver();
  expect(await byDay()).toHaveLength(2);
  expect(markDown).not.toHaveBeenCalled();
});

test('indexes of the kinds that take no plain hint count as built', async () => {
  await using own = await prepareDatabase(server.url);
  const kinds = [
    { key: { note: 'text' } },
    { key: { place: '2dsphere' } },
    { key: { 'extras.$**': 1 } },
    { key: { code: 1 }, hidden: true },
    { key: { slot: 1 }, partialFilterExpression: { slot: { $gt: 0 } }, collation: { locale: 'en' }, unique: true },
  ];
  const { mongodb } = await own.connect({ indexes: { visits: kinds } });
  await own.db.command({ profile: 2 });
  await mongodb.check();

  expect(mongodb.isUp).toBe(true);
  const commands = await own.db.collection('system.profile').distinct('command');
  expect(commands.filter(({ listIndexes }) => listIndexes)).not.toEqual([]);
  expect(commands.filter(({ createIndexes }) => createIndexes)).toEqual([]);
});

test('a user who may not write the probe still gets over an outage', async () => {
  await using own = await prepareDatabase(server.url);
  const { visits } = await own.connect();
  const data = { failCommands: ['update'], errorCode: 13 };
  const failPoint = { configureFailPoint: 'failCommand' };
  await using allow = await hold(own, { ...failPoint, mode: 'alwaysOn', data }, { ...failPoint, mode: 'off' });

  own.proxy.refuse();
  const [outage] = await outcomes([visits.get('1')]);
  own.proxy.restore();
  await outage.whenOver();
  await allow();
  expect(await own.db.listCollections().toArray()).toEqual([]);
});
