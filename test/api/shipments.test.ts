import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { call, order, times } from '../support/client.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

let system, urls;
beforeAll(async () => {
  system = await prepareSystem();
  const instances = [system.shipping, await system.instance('shipping')];
  await Promise.all(instances.map((one) => one.start()));
  urls = instances.map(({ url }) => `${url}/api/shipments`);
});
afterAll(() => system.close());

const get = async (number) => (await call(`${urls[0]}/${number}`)).json;
const update = (number, body, url = urls[0]) => call(`${url}/update-status/${number}`, body);
const list = async (query) => (await call(`${urls[0]}?${new URLSearchParams(query)}`)).json;

test('a created shipment is at its Location', async () => {
  const sent = order();
  const { number, headers } = await system.create(sent);

  expect((await call(system.shipping.url + headers.get('location'))).json).toEqual({
    ...sent,
    number,
    tenantId: 'default',
    status: 'Created',
    version: 1,
    history: [{ version: 1, status: 'Created', occurredAt: expect.stringMatching(/^\d{4}-.*Z$/) }],
  });
});

describe.each([1, 2])('on %i instance(s)', (instances) => {
  test('30 racing creates of one order make one shipment, and the others learn its number', async () => {
    const sent = order();
    const replies = await times(30, (at) => call(urls[at % instances], sent));

    expect(replies.map(({ status }) => status).sort()).toEqual([201, ...Array(29).fill(409)]);
    const stored = await system.shipments.find({ orderId: sent.orderId }).toArray();
    expect([...new Set(replies.map(({ json }) => json.shipmentNumber))]).toEqual(stored.map(({ _id }) => _id));
  });

  test('30 racing updates all appear in the history', async () => {
    const { number } = await system.create();
    const places = Array.from({ length: 30 }, (_, at) => `Depot ${at}`);
    async function move(at) {
      const reply = await update(number, { status: 'InTransit', location: places[at] }, urls[at % instances]);
      // On a busy machine the last in line run out of time. They have changed nothing, and are told to try again.
      return reply.text.includes('Other changes to this shipment are ahead') ? move(at) : reply;
    }
    const replies = await times(30, move);

    expect(replies.map(({ status }) => status)).toEqual(Array(30).fill(204));
    const { version, history } = await get(number);
    expect(version).toBe(31);
    expect(history.map((entry) => entry.version)).toEqual(Array.from({ length: 31 }, (_, at) => at + 1));
    expect(
      history
        .map(({ location }) => location)
        .toSpliced(0, 1)
        .sort(),
    ).toEqual(places.sort());
  });
});

test.each([
  ['steps may be skipped', [], { status: 'Delivered' }, 204, 2],
  ['steps may go back', ['InTransit'], { status: 'Processing' }, 204, 3],
  ['the same status at a new place is a change', ['InTransit'], { status: 'InTransit', location: 'Leeds' }, 204, 3],
  ['a repeat changes nothing', ['InTransit'], { status: 'InTransit' }, 204, 2],
  ['a repeat of a final status changes nothing', ['Delivered'], { status: 'Delivered' }, 204, 2],
  ['Delivered is final', ['Delivered'], { status: 'Cancelled' }, 409, 2],
  ['Cancelled is final', ['Cancelled'], { status: 'Cancelled', note: 'Again' }, 409, 2],
  ['nothing returns to Created', ['Processing'], { status: 'Created' }, 409, 2],
])('%s', async (_, earlier, next, status, version) => {
  const { number } = await system.create();
  for (const one of earlier) await system.update(number, one);

  expect((await update(number, next)).status).toBe(status);
  expect(await get(number)).toMatchObject({ version, history: { length: version } });
});

test('a history takes 1,000 entries, and then only a final status', async () => {
  const { number } = await system.create();
  const [first] = (await get(number)).history;
  const history = Array.from({ length: 999 }, (_, at) => ({ ...first, status: 'InTransit', version: at + 1 }));
  await system.shipments.updateOne({ _id: number }, { $set: { history, version: 999, status: 'InTransit' } });

  await system.update(number, 'Dispatched');
  expect((await update(number, { status: 'Processing' })).json).toMatchObject({
    status: 409,
    detail: expect.stringContaining('Only Delivered or Cancelled'),
  });
  await system.update(number, 'Delivered');
  expect((await get(number)).version).toBe(1001);
});

test.each([
  ['an unknown number', `/${randomShipmentNumber()}`, undefined, 404, 'not-found'],
  ['an update of one', `/update-status/${randomShipmentNumber()}`, { status: 'Delivered' }, 404, 'not-found'],
  ['a wrong check digit', '/96385075', undefined, 404, 'not-found'],
  ['an unknown route', '/a/b', undefined, 404, 'no-route'],
  ['a wrong method', '/96385074', {}, 405, 'wrong-method'],
  ['a broken escape', '/%E0%A4%A', undefined, 400, 'invalid'],
])('%s gets a problem document', async (_, path, body, status, code) => {
  const reply = await call(urls[0] + path, body);

  expect(reply.headers.get('content-type')).toBe('application/problem+json');
  expect(reply).toMatchObject({ status, json: { status, code, traceId: reply.traceId } });
  expect(reply.traceId).toMatch(/^[0-9a-f]{32}$/);
});

describe('the list', () => {
  test('filters by status and by order, and leaves out items and history', async () => {
    const { items: _, ...sent } = order();
    const { number } = await system.create(sent);
    await system.update(number, 'WaitingCustomer');
    const [{ occurredAt: createdAt }] = (await get(number)).history;
    const item = { ...sent, number, tenantId: 'default', status: 'WaitingCustomer', version: 2, createdAt };

    for (const query of [{ status: 'waiting customer' }, { OrderId: ` ${sent.orderId} `, status: '', cursor: '' }]) {
      expect(await list(query)).toEqual({ items: [item], nextCursor: null });
    }
    expect(await list({ orderId: sent.orderId, status: 'Created' })).toEqual({ items: [], nextCursor: null });
  });

  test('gives each shipment once, newest first, while more are added', async () => {
    const twins = await times(12, async () => (await system.create()).number);
    // Pages must also end cleanly among shipments of the same millisecond.
    await system.shipments.updateMany({ _id: { $in: twins } }, { $set: { createdAt: new Date(Date.now() - 1) } });
    const stored = await system.shipments.find().sort({ createdAt: -1, _id: -1 }).toArray();

    const seen = [];
    for (let cursor = ''; cursor !== null; await system.create()) {
      const page = await list({ limit: 5, cursor });
      seen.push(...page.items.map(({ number }) => number));
      cursor = page.nextCursor;
    }
    expect(seen).toEqual(stored.map(({ _id }) => _id));
    expect((await list({})).items).toHaveLength(20);
  });

  describe('by receiverEmail', () => {
    const receiverEmail = 'Zoë+shop@Example.com';
    let theirs;
    const numbersFor = async (query) => (await list(query)).items.map(({ number }) => number);
    beforeAll(async () => {
      theirs = [];
      for (const [at, tenantId] of ['DEFAULT', 'de fault', 'Default'].entries()) {
        theirs.unshift((await system.create({ receiverEmail, orderId: `zoe-${at}` })).number);
        const { number } = await system.create({ receiverEmail });
        await system.shipments.updateOne({ _id: number }, { $set: { tenantId } });
      }
      await system.create({ receiverEmail: 'zoe+shop@example.com' });
      await system.update(theirs[1], 'Dispatched');
    });

    test("gives that person's shipments in any letter case, also with an unescaped +", async () => {
      for (const query of [
        { receiverEmail },
        { receiver_email: ' ZOË+SHOP@example.COM ' },
        `receiverEmail=${receiverEmail}`,
      ]) {
        expect(await numbersFor(query)).toEqual(theirs);
      }
    });

    test.each([
      ['νικος.παπας@example.gr', 'ΝΙΚΟΣ.ΠΑΠΑΣ@example.gr'],
      ['rené@example.com', 'RENE\u0301@example.com'],
    ])('finds %s as %s', async (stored, asked) => {
      const { number } = await system.create({ receiverEmail: stored });

      expect(await numbersFor({ receiverEmail: asked })).toEqual([number]);
    });

    test('goes with the other filters, which stay exact', async () => {
      expect(await numbersFor({ receiverEmail, status: 'Dispatched' })).toEqual([theirs[1]]);
      expect(await numbersFor({ receiverEmail, orderId: 'zoe-0' })).toEqual([theirs[2]]);
      expect(await numbersFor({ receiverEmail, orderId: 'ZOE-0' })).toEqual([]);
    });

    test('fills its pages past the tenants that differ only in letter case', async () => {
      const first = await list({ receiverEmail, limit: 2 });
      expect(await numbersFor({ receiverEmail, limit: 1 })).toEqual([theirs[0]]);

      expect(first.items.map(({ number }) => number)).toEqual(theirs.slice(0, 2));
      expect(await list({ receiverEmail, limit: 2, cursor: first.nextCursor })).toMatchObject({
        items: [{ number: theirs[2] }],
        nextCursor: null,
      });
    });

    test('reads only those with the address, and leaves it out of the telemetry', async () => {
      const { db } = system.shipments;
      await db.command({ profile: 2 });
      const reply = await call(`${urls[0]}?${new URLSearchParams({ receiverEmail })}`);
      await db.command({ profile: 0 });
      const refusal = await call(`${urls[0]}?receiverEmail=zoë+shop`);

      const find = await db.collection('system.profile').findOne({ 'command.filter.receiverEmail': receiverEmail });
      expect(find).toMatchObject({ planSummary: expect.stringMatching(/^IXSCAN .*receiverEmail/), docsExamined: 5 });
      await traceOf(system, reply).toHaveShape('shipping  GET /api/shipments\n  shipping  find shipments');
      await traceOf(system, refusal).toHaveLogs(
        'shipping warn Refused a request with 400 for its fields receiverEmail',
      );
      expect(JSON.stringify([system.telemetry.traces(), system.telemetry.logs(), system.shipping.output])).not.toMatch(
        /zo(ë|%C3)/i,
      );
    });
  });

  test.each([
    ['receiverEmail=', ['receiverEmail']],
    ['receiver_email=%20', ['receiverEmail']],
    ['receiverEmail=a@example.com&receiverEmail=b@example.com', ['receiverEmail']],
    ['status=lost&limit=0&cursor=abc', ['status', 'limit', 'cursor']],
    ['limit=101', ['limit']],
    ['status=Created&status=Delivered&orderId=a&orderId=b', ['status', 'orderId']],
  ])('names what is wrong with ?%s', async (query, fields) => {
    expect(await list(query)).toMatchObject({ status: 400, errors: fields.map((field) => ({ field })) });
  });
});

test('a probe takes only GET and HEAD', async () => {
  const { status, headers } = await call(`${system.shipping.url}/health/ready`, {});
  expect([status, headers.get('allow')]).toEqual([405, 'GET, HEAD']);
});
