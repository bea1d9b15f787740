// Which shipment a scan reaches, and whether it is applied.
import { randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MAX_HISTORY } from '../../services/shipping/shipment.ts';
import { call, order, times } from '../support/client.ts';
import { traceOf } from '../support/traces.ts';
import { detail, trackerBody } from '../support/webhooks.ts';
import { at, easypost, outcomeOf, standard } from './carriers.ts';
import { prepareWebhooks } from './system.ts';

const JWT = { AUTH: 'jwt', JWT_SECRET: randomUUID(), JWT_ISSUER: 'shops', JWT_AUDIENCE: 'waybill' };

// `guarded` is a second instance on the same database.
let system, shipping, parcel, historyOf, guarded;
beforeAll(async () => {
  system = await prepareWebhooks();
  ({ shipping, parcel, historyOf } = system);
  guarded = await system.instance('shipping', JWT);
  // An upgraded database still has this index of release 1.1.
  const partialFilterExpression = { trackingCode: { $exists: true } };
  await system.shipments.createIndex(
    { trackingCode: 1, tenantId: 1 },
    { name: 'tracking_code', partialFilterExpression },
  );
  await Promise.all([shipping.start(), guarded.start()]);
});
afterAll(() => system.close());

describe.each([standard, easypost])('the $adapter adapter', (carrier) => {
  const { name } = carrier.source;
  const send = (code, given, to = shipping) => outcomeOf(carrier.send(to, code, given));

  test('a repeat is a duplicate by its id or by its scan, also once the shipment is final', async () => {
    const [it, other, id] = [await parcel(), await parcel(), randomUUID()];
    const repeats = async () => [
      await send(it.code, { id, location: null }),
      await send(it.code, { id, timestamp: at(12) }),
      await send(other.code, { id }),
      await send(it.code, { location: null }),
      await send(it.code, { location: null, timestamp: '2020-01-01T11:00:00+01:00' }),
    ];
    expect(await repeats()).toEqual(['applied', ...Array(4).fill('duplicate')]);
    await system.update(it.number, 'Delivered');
    expect(await repeats()).toEqual(Array(5).fill('duplicate'));
    expect(await historyOf(it)).toHaveLength(3);

    expect(await send(other.code, { id, to: `${name}-other` })).toBe('applied');
  });

  test.each([
    ['one id', true, false],
    ['an id each', false, false],
    ['one id and a shipment each', true, true],
  ])('of copies with %s that race on two instances, one is applied', async (_, sameId, ownShipments) => {
    const [parcels, id] = [await times(ownShipments ? 12 : 1, () => parcel()), randomUUID()];
    const outcomes = await times(12, (index) =>
      send(parcels[index % parcels.length].code, sameId ? { id } : {}, index % 2 ? shipping : guarded),
    );

    expect(outcomes.toSorted()).toEqual(['applied', ...Array(11).fill('duplicate')]);
    expect((await Promise.all(parcels.map(historyOf))).flat()).toHaveLength(parcels.length + 1);
  });

  test('a late scan is stale, a late delivery is not, and nothing follows that', async () => {
    const it = await parcel();
    expect(await send(it.code)).toBe('applied');
    expect(await send(it.code, { timestamp: at(9) })).toBe('stale');
    expect(await send(it.code, { timestamp: at(8), status: 'Delivered' })).toBe('applied');
    expect(await send(it.code, { timestamp: at(11) })).toBe('stale');
    expect(await send(it.code, { timestamp: at(11), status: 'Delivered' })).toBe('stale');
    expect((await historyOf(it)).map(({ scannedAt }) => scannedAt)).toEqual([undefined, at(10), at(8)]);
  });

  test('a scan from the future blocks no later one, and its repeat is still known', async () => {
    const [it, future] = [await parcel(), { timestamp: '2999-01-01T00:00:00.000Z' }];
    expect(await send(it.code, future)).toBe('applied');
    expect(await send(it.code, { timestamp: new Date().toISOString() })).toBe('applied');
    expect(await send(it.code, future)).toBe('duplicate');
    expect(await send(it.code)).toBe('stale');
    expect((await historyOf(it))[1].scannedAt).toBe(future.timestamp);
  });

  test('a scan that is dated 2 hours ahead does not block a true one of a minute ago', async () => {
    const { code } = await parcel();
    const inMinutes = (minutes) => ({ timestamp: new Date(Date.now() + minutes * 60_000).toISOString() });

    expect([await send(code, inMinutes(120)), await send(code, inMinutes(-1))]).toEqual(['applied', 'applied']);
    expect(await send(code, inMinutes(-2))).toBe('stale');
  });

  test('a pickup that follows InTransit may be dated up to 24 hours earlier', async () => {
    const { code } = await parcel();
    const pickup = (hour) => send(code, { status: 'WaitingCustomer', location: 'Reno', timestamp: at(hour) });
    await send(code, { location: 'Chicago', timestamp: at(30) });

    expect([await pickup(5), await pickup(6), await pickup(6), await pickup(29)]).toEqual([
      'stale',
      'applied',
      'duplicate',
      'stale',
    ]);
  });

  test('a code matches in any letter case and with any spaces, and an exact match comes first', async () => {
    const id = randomUUID();
    const typed = await parcel(`1z 999 aa1 ${id}`);
    expect(await send(`1Z999AA1${id.toUpperCase()}`)).toBe('applied');
    expect(await send(`1Z999AA2${id}`)).toBe('unknown-shipment');

    await parcel(`1Z999AA1${id}`);
    expect(await send(typed.code, { timestamp: at(11) })).toBe('applied');
    expect(await historyOf(typed)).toHaveLength(3);
  });

  test.each(['Default', 'de fault'])('a scan does not reach the tenant %j', async (tenantId) => {
    const it = await parcel();
    await system.shipments.updateOne({ _id: it.number }, { $set: { tenantId } });

    expect(await send(it.code)).toBe('unknown-shipment');
  });

  test('the span and the log say why a scan was not applied, and name its code', async () => {
    const it = await parcel();
    const explains = async (code, given, reason) =>
      system.toExplain(await carrier.send(shipping, code, given), {
        'shipment.tracking_code': code,
        'waybill.webhook.reason': reason,
      });
    await send(it.code);

    await explains('EARLY77', {}, 'no-shipment');
    await explains(it.code, { status: 'Created' }, 'other-status');
    await explains(it.code, { timestamp: at(9) }, 'older');
    await system.update(it.number, 'Cancelled');
    await explains(it.code, { timestamp: at(11) }, 'final');
  });

  test('a code that two open shipments have is a warning that names both', async () => {
    const older = await parcel();
    const newer = await parcel(older.code);

    await traceOf(system, await carrier.send(shipping, older.code)).toHaveLogs(
      `shipping warn Open shipments share a tracking code: chose ${newer.number} over ${older.number}`,
      `shipping info Took a webhook from ${name}: applied`,
    );
  });

  test('a full history takes a delivery, but no other scan', async () => {
    const it = await parcel();
    const [first] = await historyOf(it);
    const history = Array.from({ length: MAX_HISTORY }, (_, index) => ({ ...first, version: index + 1 }));
    await system.shipments.updateOne({ _id: it.number }, { $set: { history, version: MAX_HISTORY } });

    expect([await send(it.code), await send(it.code, { status: 'Delivered' })]).toEqual(['stale', 'applied']);
  });

  test('a code that is used again means a duplicate first, then the newest open shipment, then the newest', async () => {
    const code = randomUUID();
    const all = [await parcel(code), await parcel(code), await parcel(code)].map(({ number }) => number);
    async function reached(given) {
      const response = await carrier.send(shipping, code, given);
      const { attributes } = await traceOf(system, response).span('POST');
      return [response.json.outcome, all.indexOf(attributes['shipment.number'])];
    }

    expect(await reached({ status: 'Delivered' })).toEqual(['applied', 2]);
    expect(await reached({ status: 'Delivered' })).toEqual(['duplicate', 2]);
    expect(await reached({ status: 'Delivered', timestamp: at(11) })).toEqual(['applied', 1]);
    await system.update(all[0], 'Cancelled');
    expect(await reached({})).toEqual(['stale', 2]);
    all.push((await parcel(code)).number);
    expect(await reached({ status: 'Delivered', timestamp: at(11) })).toEqual(['duplicate', 1]);
    expect(await reached({})).toEqual(['applied', 3]);
  });

  test('a source needs no token, and reaches only its own tenant', async () => {
    const claims = { iss: 'shops', aud: 'waybill', exp: 2 ** 32, tenant: 'acme', scope: 'shipments:write' };
    const token = await new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(JWT.JWT_SECRET));
    const [ours, id, to] = [await parcel(), randomUUID(), `${name}-acme`];
    expect(await send(ours.code, { to }, guarded)).toBe('unknown-shipment');
    expect(await send(undefined, { to, shipmentNumber: ours.number }, guarded)).toBe('unknown-shipment');

    const { json } = await call(`${guarded.url}/api/shipments`, order({ trackingCode: ours.code }), {
      authorization: `Bearer ${token}`,
    });
    expect([await send(ours.code, { id }, guarded), await send(ours.code, { id, to }, guarded)]).toEqual([
      'applied',
      'applied',
    ]);
    expect(await historyOf(ours)).toHaveLength(2);
    expect(await historyOf({ number: json.shipmentNumber })).toHaveLength(2);
  });

  test('a code that nobody has, or whose shipment was erased, is unknown', async () => {
    const [it, id] = [await parcel(), randomUUID()];
    expect(await send(it.code, { id })).toBe('applied');
    await system.erase(it.number);

    expect(await send(randomUUID())).toBe('unknown-shipment');
    expect(await send(it.code, { id })).toBe('unknown-shipment');
    expect(await send(undefined, { shipmentNumber: it.number })).toBe('unknown-shipment');
  });
});

describe('EasyPost', () => {
  test('a scan with no time of its own is a duplicate when a later event repeats it', async () => {
    const { code } = await parcel();
    const send = (hour, city) => {
      const tracker = { tracking_code: code, status: 'in_transit', updated_at: at(hour) };
      const body = trackerBody({ ...tracker, tracking_details: [detail('in_transit', null, city)] });
      return outcomeOf(easypost.post(shipping, body));
    };

    expect([await send(1, 'Hull'), await send(2, 'Hull'), await send(3, 'York')]).toEqual([
      'applied',
      'duplicate',
      'applied',
    ]);
  });

  test.each([
    ['alone', []],
    ['after a dated scan', [detail('in_transit', at(1), 'York')]],
  ])('an undated delivery, %s, is not applied to the next parcel with the code', async (_, before) => {
    const { code } = await parcel();
    const deliver = (hour, earlier) => {
      const details = [...earlier, detail('delivered', null, 'Hull')];
      const tracker = { tracking_code: code, status: 'delivered', updated_at: at(hour), tracking_details: details };
      return outcomeOf(easypost.post(shipping, trackerBody(tracker)));
    };
    expect(await deliver(2, before)).toBe('applied');
    const next = await parcel(code);

    expect(await deliver(3, before)).toBe('duplicate');
    expect(await deliver(5, [detail('in_transit', at(4), 'York')])).toBe('applied');
    expect((await historyOf(next)).map(({ scannedAt }) => scannedAt)).toEqual([undefined, at(5)]);
  });

  test.each(['failure', 'cancelled', 'error'])(
    '%s is a warning that names the shipment, which stays open',
    async (status) => {
      const it = await parcel();
      const post = (code) => easypost.post(shipping, trackerBody({ tracking_code: code, status }));

      await traceOf(system, await post(it.code)).toHaveLogs(
        `shipping warn The carrier reports ${status} for shipment ${it.number}`,
        'shipping info Took a webhook from easypost: ignored',
      );
      expect(await historyOf(it)).toHaveLength(1);
      expect(await outcomeOf(easypost.send(shipping, it.code, { status: 'Delivered' }))).toBe('applied');
      expect(await outcomeOf(post('NOBODYS'))).toBe('ignored');
    },
  );
});

test('a code can come with a status update, also with one that repeats the latest', async () => {
  const it = await system.create();
  await system.update(it.number, { status: 'Dispatched', trackingCode: `${it.number}-a` });
  await system.update(it.number, { status: 'Dispatched', trackingCode: `${it.number}-b` });
  await system.update(it.number, 'Processing');

  expect(await outcomeOf(standard.send(shipping, `${it.number}-a`))).toBe('unknown-shipment');
  expect(await outcomeOf(standard.send(shipping, `${it.number}-b`))).toBe('applied');
  expect(await historyOf(it)).toHaveLength(4);
});

test('the look-up of a scan reads only its own shipment, by indexes', async () => {
  const [it] = await times(3, () => parcel());
  const { db } = system.shipments;
  await db.command({ profile: 2 });
  await standard.send(shipping, it.code);
  await standard.send(shipping, undefined, { shipmentNumber: it.number });
  await db.command({ profile: 0 });
  const finds = await db
    .collection('system.profile')
    .find({
      'command.find': 'shipments',
      $or: [{ 'command.filter.$or.webhookIds': { $exists: true } }, { 'command.filter.trackingCode': it.code }],
    })
    .toArray();

  expect(finds.map(({ planSummary }) => planSummary)).toContain('IXSCAN { trackingCode: 1, tenantId: 1 }');
  expect(finds.map(({ docsExamined }) => docsExamined).toSorted()).toEqual([0, 1, 1]);
});

test('the OpenAPI document has the route, with no token', async () => {
  const { post } = (await call(`${guarded.url}/openapi.json`)).json.paths['/api/webhooks/{source}'];

  expect(post.security).toEqual([]);
  expect(Object.keys(post.responses)).toEqual(['200', '400', '401', '404', '408', '413', '503']);
  expect(JSON.stringify(post.requestBody)).toContain('parcel.scanned');
});
