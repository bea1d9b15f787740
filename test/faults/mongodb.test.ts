import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { isOutage, newClient } from '../../shared/storage/mongo-client.ts';
import { until } from '../../shared/testing/until.ts';
import { call, order } from '../support/client.ts';
import { eventsOf, publish } from '../support/events.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

const appName = randomUUID();
let system, url;
beforeAll(async () => {
  system = await prepareSystem({ RETRY_DELAYS_MS: '1' });
  system.shipping.env.MONGODB_URL += '&readPreference=secondaryPreferred&maxStalenessSeconds=90&w=1';
  system.tracking.env.MONGODB_URL += `&appName=${appName}`;
  await Promise.all([system.shipping.start(), system.tracking.start()]);
  url = `${system.shipping.url}/api/shipments`;
});
afterAll(() => system.close());

test('whatever the URL says, reads go to the primary and writes wait for a majority', async () => {
  const { db } = system.shipments;
  await db.command({ profile: 2 });
  const { number } = await system.create();
  await call(`${url}/${number}`);
  await db.command({ profile: 0 });
  const commands = (await db.collection('system.profile').find().toArray()).map(({ command }) => command);

  expect(commands.find((command) => command.insert).writeConcern).toMatchObject({ w: 'majority', j: true });
  // A standalone server is not told the preference, so ask the driver.
  for (const mode of ['secondaryPreferred', 'nearest&readPreferenceTags=dc:east', 'secondary&maxStalenessSeconds=90']) {
    expect(newClient(`mongodb://a,b/db?replicaSet=set&READPREFERENCE=${mode}`).readPreference.mode).toBe('primary');
  }
});

test.each(['connectTimeoutMS', 'serverSelectionTimeoutMS', 'socketTimeoutMS', 'waitQueueTimeoutMS'])(
  '%s in the URL is honoured',
  (name) => {
    expect(newClient(`mongodb://a/db?${name}=10000`).options[name]).toBe(10_000);
    expect(newClient('mongodb://a/db').options[name]).toBe(2000);
  },
);

test('a longer connectTimeoutMS is not cut short by the other timeouts', () => {
  expect(newClient('mongodb://a/db?connectTimeoutMS=10000&socketTimeoutMS=3000').options).toMatchObject({
    serverSelectionTimeoutMS: 10_000,
    waitQueueTimeoutMS: 10_000,
    socketTimeoutMS: 3000,
  });
});

test.each([
  ['EPIPE', true],
  ['ECONNRESET', true],
  ['EAI_AGAIN', true],
  ['ERR_STREAM_DESTROYED', true],
  ['ERR_INVALID_ARG_TYPE', false],
])("Node's own error %s is an outage: %s", (code, expected) => {
  expect(isOutage(Object.assign(new Error('Failed'), { code }))).toBe(expected);
});

test.each([133, 462, 134, 449, 14_031])('the error code %i is an outage, and uses up no attempt', async (errorCode) => {
  const failCommand = (mode) =>
    system.trackings.db
      .admin()
      .command({ configureFailPoint: 'failCommand', mode, data: { failCommands: ['update'], errorCode, appName } });
  await failCommand('alwaysOn');
  const { number, events } = eventsOf();
  const trace = traceOf(system, await publish(system, events[0]));
  const first = await trace.span('tracking.history').finally(() => failCommand('off'));

  expect(first.attributes['waybill.verdict']).toBe('wait');
  expect((await trace.span('update trackings')).attributes['db.response.status_code']).toBe(String(errorCode));
  await system.tracked(number);
});

test('a request whose call is merely slow gets 503, and MongoDB is not reported down', async () => {
  const data = { failCommands: ['find'], errorCode: 50, appName };
  const failCommand = (mode) => system.trackings.db.admin().command({ configureFailPoint: 'failCommand', mode, data });
  const outages = () => system.tracking.logs().filter(({ Dependency }) => Dependency === 'mongodb').length;
  await system.tracking.is('ready');
  const before = outages();
  await failCommand('alwaysOn');
  const response = await system.lookUp(eventsOf().number).finally(() => failCommand('off'));

  expect([response.status, response.headers.get('retry-after')]).toEqual([503, '2']);
  await traceOf(system, response).span('find trackings');
  expect(outages()).toBe(before);
});

const indexNames = async (collection) => (await collection.indexes().catch(() => [])).map(({ name }) => name).sort();
const restorations = (service) =>
  service.logs().filter(({ template }) => template.startsWith('Created the missing indexes'));

test.each([
  ['its database', 'shipping', 'shipments', (collection) => collection.db.dropDatabase()],
  ['one index', 'shipping', 'shipments', (collection) => collection.dropIndex('newest')],
  ['a collection', 'tracking', 'mailLedger', (collection) => collection.drop()],
])('when %s is dropped under %s, the indexes come back with a log line', async (_, service, collection, drop) => {
  const [before, lines] = [await indexNames(system[collection]), restorations(system[service]).length];
  await drop(system[collection]);
  expect([200, 503]).toContain((await call(url)).status);

  await until('it is logged', () => restorations(system[service]).length > lines);
  expect(await indexNames(system[collection])).toEqual(before);
  await system[service].is('ready');
  const sent = order();
  expect([(await call(url, sent)).status, (await call(url, sent)).status, (await call(url)).status]).toEqual([
    201, 409, 200,
  ]);
});

test('duplicates that got in while a unique index was away stop all writes, and the log says what to remove', async () => {
  const twin = await system.shipments.findOne({ _id: (await system.create()).number });
  system.shipping.child.kill('SIGSTOP');
  await system.shipments.dropIndex('order');
  await system.shipments.insertOne({ ...twin, _id: 'twin', outbox: [] });
  system.shipping.child.kill('SIGCONT');

  await system.shipping.is('unavailable');
  expect((await call(url, order())).status).toBe(503);
  expect(system.shipping.output.join()).toContain('Remove the documents that repeat tenantId and orderId');
  await system.shipments.deleteOne({ _id: 'twin' });
  await system.shipping.is('ready');
});
