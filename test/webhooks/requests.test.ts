// What a call must be for shipping to take it, and what the operator learns of one that is refused.
import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { until } from '../../shared/testing/until.ts';
import { call, times } from '../support/client.ts';
import { traceOf } from '../support/traces.ts';
import { run } from '../support/waybill-up.ts';
import { scan, scanBody, trackerBody } from '../support/webhooks.ts';
import { easypost, outcomeOf, standard } from './carriers.ts';
import { OLD_SECRET, prepareWebhooks, WRONG_SECRET } from './system.ts';

let system, shipping, parcel, historyOf;
beforeAll(async () => {
  system = await prepareWebhooks();
  ({ shipping, parcel, historyOf } = system);
  shipping.env.OTEL_METRIC_EXPORT_INTERVAL = '500';
  shipping.env.OTEL_PROPAGATORS = 'b3,tracecontext,baggage';
  await shipping.start();
});
afterAll(() => system.close());

describe.each([standard, easypost])('the $adapter adapter', (carrier) => {
  const { name } = carrier.source;
  const send = (code, given) => outcomeOf(carrier.send(shipping, code, given));
  const post = (body, options) => outcomeOf(carrier.post(shipping, body, options));

  test('another type of event, and a parcel that is only created, are ignored', async () => {
    const it = await parcel();
    expect(await post('{"type": "invoice.paid", "description": "batch.created", "result": [], "data": 1}')).toBe(
      'ignored',
    );
    expect(await send(it.code, { status: 'Created' })).toBe('ignored');
    expect(await historyOf(it)).toHaveLength(1);
  });

  test('each secret of the source is accepted', async () => {
    const { code } = await parcel();
    expect([await send(code, { secret: OLD_SECRET }), await send(code)]).toEqual(['applied', 'duplicate']);
    expect(await send(code, { secret: OLD_SECRET, to: `${name}-other` })).toBe(401);
  });

  const altered = (change) => (body) => {
    const headers = carrier.sign(body);
    const header = Object.keys(headers).find((one) => one.endsWith('signature'));
    return { ...headers, [header]: change(headers[header]) };
  };
  test.each([
    ['missing', () => ({})],
    ['made with another secret', (body) => carrier.sign(body, { secret: WRONG_SECRET })],
    ['for other bytes', (body) => carrier.sign(`${body}\n`)],
    ['cut short', altered((signature) => signature.slice(0, -4))],
    ['too long', altered((signature) => `${signature}00`)],
    ['of another scheme', altered((signature) => signature.replace(/^v1|sha256/, 'v9'))],
    ['not a signature', altered(() => 'ü,=')],
  ])('a signature that is %s gets 401', async (_, headersFor) => {
    const it = await parcel();
    const body = carrier.body(it.code);

    expect(await post(body, { headers: headersFor(body) })).toBe(401);
    expect(await historyOf(it)).toHaveLength(1);
  });

  test.each([
    ['empty', '', 400],
    ['not JSON', '{"type":', 400],
    ['a list', '[]', 400],
    ['not UTF-8', Buffer.from('{"type": "é"}', 'latin1'), 400],
    ['in UTF-32', Buffer.from([0x7b, 0, 0, 0, 0x7d, 0, 0, 0]), 400],
    ['a scan with nothing in it', '{"type": "parcel.scanned", "description": "tracker.updated"}', 400],
    ['a scan whose code is a query', carrier.body({ $ne: null }), 400],
    ['too large', ' '.repeat(2 ** 20 + 1), 413],
  ])('a signed body that is %s is refused, and an unsigned one is not read', async (_, body, status) => {
    expect([await post(body), await post(body, { headers: {} })]).toEqual([status, 401]);
  });

  test('a compressed body is signed as it came', async () => {
    const body = gzipSync(carrier.body((await parcel()).code));
    expect(await post(body, { headers: { ...carrier.sign(body), 'content-encoding': 'gzip' } })).toBe('applied');
  });

  test('a refusal is on the span, in a warning and in the counter', async () => {
    const to = `${name}-acme`;
    const labels = { 'waybill.webhook.source': to, 'waybill.webhook.outcome': 'bad-signature' };
    const counted = (value) =>
      expect
        .poll(() => system.telemetry.metrics(), { timeout: 10_000 })
        .toContainEqual(expect.objectContaining({ name: 'waybill.webhooks', attributes: labels, value }));
    await counted(0);

    const trace = traceOf(system, await carrier.send(shipping, 'CODE', { to, secret: WRONG_SECRET }));
    expect((await trace.span('POST')).attributes).toMatchObject(labels);
    await trace.toHaveLogs(`shipping warn Refused a webhook from ${to}: bad-signature`);
    await counted(1);
  });
});

describe('the standard format', () => {
  const send = (data, signing) => outcomeOf(scan(shipping, { status: 'InTransit', ...data }, signing));

  test('takes a shipment number as people write it, before a code, and keeps the note', async () => {
    const [it, other] = [await parcel(), await parcel()];
    const shipmentNumber = it.number.replace(/\d{4}/, '$& ');

    expect(await send({ shipmentNumber, trackingCode: other.code, status: 'in_transit', note: 'Late' })).toBe(
      'applied',
    );
    expect((await historyOf(it))[1]).toMatchObject({ status: 'InTransit', note: 'Late' });
  });

  test.each([
    [{ shipmentNumber: randomShipmentNumber(18) }, {}, 'unknown-shipment'],
    [{ shipmentNumber: 'not ours' }, {}, 'unknown-shipment'],
    [{}, {}, 400],
    [{ trackingCode: 'none', status: 'Lost' }, {}, 400],
    [{ trackingCode: 'none', timestamp: '2020-01-01T10:00:00' }, {}, 400],
    [{ trackingCode: 'none' }, { minutes: -4.5 }, 'unknown-shipment'],
    [{ trackingCode: 'none' }, { minutes: 4.5 }, 'unknown-shipment'],
    [{ trackingCode: 'none' }, { minutes: -5.5 }, 401],
    [{ trackingCode: 'none' }, { minutes: 5.5 }, 401],
    [{ trackingCode: 'none' }, { minutes: Number.NaN }, 401],
    [{ trackingCode: 'none' }, { id: '' }, 401],
    [{ trackingCode: 'none' }, { source: 'nobody' }, 404],
  ])('answers %j, signed with %o, with %s', async (data, { minutes = 0, ...signing }, answer) => {
    expect(await send(data, { ...signing, signedAt: Date.now() + minutes * 60_000 })).toBe(answer);
  });

  test("takes Svix's names for the headers, and knows a repeat by the id under either name", async () => {
    const [{ code }, id] = [await parcel(), randomUUID()];
    const post = (location, signing) => {
      const body = standard.body(code, { location });
      const headers = Object.entries(standard.sign(body, signing)).map(([name, value]) => [
        name.replace('webhook', 'svix'),
        value,
      ]);
      return outcomeOf(standard.post(shipping, body, { headers: Object.fromEntries(headers) }));
    };

    expect([await post('Hull', { secret: WRONG_SECRET }), await post('Hull', { signedAt: 0 })]).toEqual([401, 401]);
    expect([await post('Hull', { id }), await post('York', { id }), await post('York')]).toEqual([
      'applied',
      'duplicate',
      'applied',
    ]);
    expect(await send({ trackingCode: code }, { id })).toBe('duplicate');
  });

  test('tells the operator why a signature was refused, and gives the caller one answer', async () => {
    const body = standard.body('CODE');
    const answers = new Set();
    for (const [headers, reason] of [
      [standard.sign(body, { secret: WRONG_SECRET }), 'wrong-signature'],
      [{}, 'missing-header'],
      [standard.sign(body, { id: '' }), 'missing-header'],
      [standard.sign(body, { signedAt: Date.now() - 6 * 60_000 }), 'wrong-time'],
      [standard.sign(body, { signedAt: Date.now() + 6 * 60_000 }), 'wrong-time'],
    ]) {
      const response = await standard.post(shipping, body, { headers });
      await system.toExplain(response, { 'waybill.webhook.reason': reason });
      answers.add(response.text.replace(response.traceId, ''));
    }
    expect(answers.size).toBe(1);
  });

  test('needs only one of several signatures to match', async () => {
    const body = scanBody({ trackingCode: (await parcel()).code, status: 'InTransit' });
    const headers = standard.sign(body);
    headers['webhook-signature'] = `v1,${btoa('x'.repeat(32))} v1a,AAAA ${headers['webhook-signature']}`;

    expect(await outcomeOf(standard.post(shipping, body, { headers }))).toBe('applied');
  });
});

describe("a carrier's trace context", () => {
  const [traceId, spanId] = [randomUUID().replaceAll('-', ''), 'b7ad6b7169203331'];
  const extras = { tracestate: 'vendor=theirs', baggage: 'from=them' };

  /** The reply, and the headers of the event that the scan led to. */
  async function sendWith(context) {
    const { queue } = await system.channel.assertQueue('', { exclusive: true });
    const { code, number } = await parcel();
    await system.channel.bindQueue(queue, 'shipments', 'shipment.status-updated');
    const body = standard.body(code);
    const response = await standard.post(shipping, body, {
      headers: { ...standard.sign(body), ...extras, ...context },
    });
    const headers = await until('the event arrives', async () => {
      const { properties } = await system.channel.get(queue, { noAck: true });
      return properties?.headers.cloudEvents_subject === number && properties.headers;
    });
    return { response, headers };
  }

  test.each([
    ['traceparent', `00-${traceId}-${spanId}-00`],
    ['b3', `${traceId}-${spanId}-0`],
  ])('is only linked to if its %s is unsampled', async (name, value) => {
    const { response, headers } = await sendWith({ [name]: value });

    expect(response.traceId).not.toBe(traceId);
    await traceOf(system, response).toBeWhole();
    expect((await traceOf(system, response).span('POST')).links).toContainEqual({ traceId, spanId, attributes: {} });
    expect(JSON.stringify(headers)).not.toMatch(/theirs|from=them/);
  });

  test('is continued if it is sampled', async () => {
    const { response, headers } = await sendWith({ traceparent: `00-${traceId}-${spanId}-01` });

    expect(response.traceId).toBe(traceId);
    expect(headers).toMatchObject(extras);
  });
});

test.each([
  [{ mode: 'test' }, {}],
  [{}, { mode: 'test', description: 'tracker.created' }],
])('an EasyPost tracker with %j in an event with %j needs acceptTestEvents', async (tracker, event) => {
  const body = trackerBody({ tracking_code: (await parcel()).code, status: 'delivered', ...tracker }, event);

  expect(await outcomeOf(easypost.post(shipping, body))).toBe('ignored');
  expect(await outcomeOf(easypost.post(shipping, body, { to: 'easypost-other' }))).toBe('applied');
});

test('the commands in docs/webhooks.md work, also a second time', async () => {
  const [block] = /(?<=^```sh\n).*?(?=^```$)/ms.exec(await readFile('docs/webhooks.md', 'utf8'));
  const script = block.replaceAll('http://127.0.0.1:3001', shipping.url);
  expect(script).not.toContain('3001');
  const play = async () => (await run('sh', ['-e', '-c', script], { env: { PATH: process.env.PATH } })).stdout;

  for (const stdout of [await play(), await play()]) expect(stdout).toMatch(/{"outcome":"applied"}\s*$/);
});

test('with no sources the route is a 404, and a malformed secret stops the start', async () => {
  const bare = await system.instance('shipping', { WEBHOOK_SOURCES: undefined });
  const sources = [{ ...standard.source, secrets: ['whsec_hunter2!'] }];
  const broken = await system.instance('shipping', { WEBHOOK_SOURCES: JSON.stringify(sources) });
  broken.spawn();

  expect(await outcomeOf(standard.send(await bare.start(), 'CODE'))).toBe(404);
  await bare.stop();
  expect(await broken.exited).toBe(1);
  expect(broken.output).toEqual([
    expect.stringMatching(/^(?!.*hunter2).*WEBHOOK_SOURCES .* secret 1 of the source carrier/),
  ]);
});

test('while MongoDB is away each adapter answers 503, and the next try is applied', async () => {
  const [parcels, id] = [await times(2, () => parcel()), randomUUID()];
  const sendBoth = () =>
    Promise.all([standard, easypost].map((carrier, index) => carrier.send(shipping, parcels[index].code, { id })));

  system.proxies.mongo.refuse();
  for (const response of await sendBoth()) {
    expect(response.status).toBe(503);
    const { attributes } = await traceOf(system, response).span('POST');
    expect(attributes['waybill.webhook.outcome']).toBe('unavailable');
  }
  system.proxies.mongo.restore();
  await until('shipping reads again', async () => (await call(`${shipping.url}/api/shipments`)).status === 200);

  expect((await sendBoth()).map(({ json }) => json.outcome)).toEqual(['applied', 'applied']);
});
