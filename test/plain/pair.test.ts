// Step 1's two services, started as their README says, beside the real ones on the same servers.
import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { shipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { expectTrace } from '../../shared/testing/expect-trace.ts';
import { until } from '../../shared/testing/until.ts';
import { call, order, times } from '../support/client.ts';
import { reply } from '../support/mail-server.ts';
import { startSystem } from '../support/system.ts';

let system, shipping, tracking;

async function start(name, env) {
  const command = ['--import', './examples/plain/telemetry.ts', `examples/plain/${name}.ts`];
  // The real service's own database, to show that nothing collides.
  const service = await system.instance(name, env, command);
  service.spawn();
  await until(`${name} listens`, () => service.logs().some(({ message }) => message === 'Listening'), 60_000);
  return service;
}

beforeAll(async () => {
  system = await startSystem();
  shipping = await start('shipping');
  tracking = await start('tracking', { SHIPPING_URL: shipping.url });
});
afterAll(() => system.close());

/** A call in a trace whose id we know. */
async function traced(url, body) {
  const id = randomBytes(16).toString('hex');
  const response = await call(url, body, { traceparent: `00-${id}-00f067aa0ba902b7-01` });
  return { ...response, trace: expectTrace(system.telemetry, id, { timeoutMs: 30_000 }) };
}

const update = (number, body) => traced(`${shipping.url}/api/shipments/update-status/${number}`, body);
const lookUp = (number) => traced(`${tracking.url}/api/tracking/${number}`);

async function create(overrides) {
  const { json, trace } = await traced(`${shipping.url}/api/shipments`, order(overrides));
  await trace.span('plain.tracking process');
  return json.shipmentNumber;
}

test("the replies are the real services' replies", async () => {
  async function play(shippingUrl, trackingUrl) {
    const body = order({ orderId: 'same', address: { street: '1 Main St', city: 'Dubai' }, trackingCode: 'A1' });
    const created = await call(`${shippingUrl}/api/shipments`, body);
    const number = shipmentNumber.parse(created.json.shipmentNumber);
    const change = (update) => call(`${shippingUrl}/api/shipments/update-status/${number}`, update);
    const good = [
      created,
      await change({ status: 'InTransit', location: 'Leeds', note: 'Soon' }),
      await change({ status: 'InTransit', location: 'Leeds', note: 'Soon', trackingCode: 'B2' }),
      await change({ status: 'Delivered' }),
      await change({ status: 'Delivered' }),
      await call(`${shippingUrl}${created.headers.get('location')}`),
      await until('the look-up has all three entries', async () => {
        const found = await call(`${trackingUrl}/api/tracking/${number}`);
        return found.json.historyItems?.length === 3 && found;
      }),
    ];
    const again = await call(`${shippingUrl}/api/shipments`, body);
    const refused = [
      again,
      await change({ status: 'Dispatched' }),
      await change({ status: 'Created' }),
      await call(`${shippingUrl}/api/shipments/update-status/96385074`, { status: 'Dispatched' }),
      await call(`${shippingUrl}/api/shipments/96385074`),
      await call(`${trackingUrl}/api/tracking/96385074`),
    ];
    await until('the last mail is in', () =>
      system.smtp.about(number).some(({ subject }) => /delivered/i.test(subject)),
    );
    const all = [
      good.map(({ status, json }) => [status, json]),
      refused.map(({ status }) => status),
      again.json.shipmentNumber,
    ];
    return JSON.parse(
      JSON.stringify(all)
        .replaceAll(number, 'number')
        .replace(/\d{4}-[\d-]+T[\d:.]+Z/g, 'time'),
    );
  }

  expect(await play(shipping.url, tracking.url)).toEqual(await play(system.shipping.url, system.tracking.url));
  expect(await system.shipments.countDocuments()).toBe(1);
  expect(await system.trackings.countDocuments()).toBe(1);
  expect(tracking.logs().filter(({ level }) => level === 'error')).toEqual([]);
});

test('a look-up goes from Redis to MongoDB to shipping', async () => {
  const number = await create();
  const top = `
    tracking  GET /api/tracking/:number
      tracking  request handler
        tracking  get`;
  const cached = await lookUp(number);
  await cached.trace.toHaveShape(top);

  await system.redis.del(`plain:tracking:${number}`);
  const stored = await lookUp(number);
  await stored.trace.toHaveShape(`${top}
        tracking  find plain_trackings
        tracking  set`);

  await system.redis.del(`plain:tracking:${number}`);
  await system.trackings.db.collection('plain_trackings').deleteOne({ _id: number });
  const fetched = await lookUp(number);
  await fetched.trace.toHaveShape(`${top}
        tracking  find plain_trackings
        tracking  GET
          shipping  GET /api/shipments/:number
            shipping  middleware - jsonParser
            shipping  request handler
              shipping  find plain_shipments
        tracking  update plain_trackings
        tracking  find plain_trackings
        tracking  set`);
  await fetched.trace.toHaveLogs('shipping info Looked for a shipment', 'tracking info Looked up a shipment');
  expect(cached.json).toMatchObject({ number, status: 'Created' });
  expect([stored.json, fetched.json]).toEqual([cached.json, cached.json]);
});

test('updates that run at once are all kept, and each has its log lines in its own trace', async () => {
  const number = await create();
  const updates = await times(10, (index) => update(number, { status: 'InTransit', location: `Depot ${index}` }));
  for (const { trace } of updates) {
    await trace.toHaveLogs(
      'shipping info Updated a shipment',
      'tracking info Tracked a shipment',
      'tracking info Sent a mail',
    );
  }
  const { json } = await lookUp(number);
  const { history } = (await call(`${shipping.url}/api/shipments/${number}`)).json;
  expect(json.historyItems).toHaveLength(11);
  expect(json.historyItems).toEqual(history.map(({ version: _, ...item }) => item));
});

test('bad input gets a 400', async () => {
  const number = await create();
  const badOrders = [
    '{"orderId":',
    '',
    'null',
    [],
    {},
    order({ items: [] }),
    order({ orderId: { $ne: '' } }),
    order({ receiverEmail: 'ada' }),
    order({ receiverEmail: `${'a'.repeat(3000)}@example.com` }),
    order({ orderId: 'a'.repeat(50_000) }),
  ];
  const replies = [
    ...(await Promise.all(badOrders.map((body) => call(`${shipping.url}/api/shipments`, body)))),
    await call(`${shipping.url}/api/shipments`, 'a=1', { 'content-type': 'text/plain' }),
    await call(`${shipping.url}/api/shipments/%E0`),
    await update(number, '{'),
    await update(number, { status: 'Lost' }),
    await lookUp('..%2Fshipments'),
    await lookUp('%E0'),
    await lookUp('9'.repeat(16_000)),
  ];
  expect(replies.map(({ status }) => status)).toEqual(replies.map(() => 400));
  expect(replies.map(({ json }) => json)).toEqual(replies.map(() => ({ detail: expect.any(String) })));
  expect((await lookUp(number)).json.status).toBe('Created');
  expect(tracking.logs().filter(({ message }) => message === 'A request failed')).toEqual([]);
});

test('a look-up that fails has its error in the trace', async () => {
  const alone = await start('tracking', { SHIPPING_URL: 'http://127.0.0.1:1' });
  const { status, trace } = await traced(`${alone.url}/api/tracking/123`);
  expect(status).toBe(500);
  await trace.toHaveLogs('tracking error A request failed');
  await alone.stop();
});

test('a bad message or a refused mail is logged, and the next message is handled', async () => {
  for (const body of ['not JSON', 'null', '{"number": 1}']) {
    system.channel.publish('plain.shipments', 'shipment.status-updated', Buffer.from(body));
  }
  await until(
    'all are dropped',
    () => tracking.logs().filter(({ message }) => message === 'Dropped a message').length === 3,
  );

  system.smtp.onRecipient = async (address) => {
    if (address === 'nobody@example.com') throw reply(550, `No user ${address}`);
  };
  const { trace } = await update(await create({ receiverEmail: 'nobody@example.com' }), { status: 'Dispatched' });
  await trace.span('smtp send', ({ error }) => error);
  await trace.span('plain.tracking process', ({ error }) => error);
  await trace.toHaveLogs(
    'shipping info Updated a shipment',
    'tracking info Tracked a shipment',
    'tracking error Dropped a message',
  );
  expect(JSON.stringify(trace.logs())).toContain('550 No user');
  expect(JSON.stringify([trace.logs(), trace.spans()])).not.toContain('nobody@');

  const number = await create();
  await update(number, { status: 'Dispatched' });
  await system.mailed(number);
});
