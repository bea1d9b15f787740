// What a scan leads to in tracking and in the receiver's mail.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { call } from '../support/client.ts';
import { reply } from '../support/mail-server.ts';
import { traceOf, UPDATE } from '../support/traces.ts';
import { detail, trackerBody } from '../support/webhooks.ts';
import { at, easypost, standard } from './carriers.ts';
import { prepareWebhooks } from './system.ts';

let system, shipping, parcel, historyOf;
beforeAll(async () => {
  system = await prepareWebhooks();
  ({ shipping, parcel, historyOf } = system);
  await Promise.all([shipping.start(), system.tracking.start()]);
});
afterAll(() => system.close());

const mailDone = (response) =>
  traceOf(system, response).span('tracking.mail', ({ attributes }) => attributes['waybill.verdict'] === 'done');

describe.each([standard, easypost])('the $adapter adapter', (carrier) => {
  const { name } = carrier.source;

  test('a scan is one trace up to the mail, linked to the creation, and shows on both services', async () => {
    const it = await parcel();
    const response = await carrier.send(shipping, it.code, { location: 'Malmö <b>' });
    expect(response.json).toEqual({ outcome: 'applied' });

    const trace = traceOf(system, response);
    await trace.toHaveShape(UPDATE.replace(/POST .*/, 'POST /api/webhooks/:source\n    shipping  find shipments'));
    const { traceId, spanId } = await traceOf(system, it).span('POST');
    expect(await trace.span('POST')).toMatchObject({
      links: [{ traceId, spanId }],
      attributes: {
        'waybill.webhook.source': name,
        'waybill.webhook.outcome': 'applied',
        'shipment.number': it.number,
      },
    });
    await expect
      .poll(() => trace.logs().map(({ body }) => body))
      .toContainEqual(`Took a webhook from ${name}: applied`);

    const [created, entry] = (await call(`${shipping.url}/api/shipments/${it.number}`)).json.history;
    const { version: _, ...item } = entry;
    expect(entry).toMatchObject({ status: 'InTransit', location: 'Malmö <b>', scannedAt: at(10) });
    expect(entry.occurredAt >= created.occurredAt).toBe(true);
    expect((await system.lookUp(it.number)).json.historyItems[1]).toEqual(item);
    await system.forget(it.number, 2);
    expect((await system.lookUp(it.number)).json.historyItems[1]).toEqual(item);
    const page = (await call(`${system.tracking.url}/track/${it.number}`)).text;
    expect(page).toContain(`Scanned <time datetime="${at(10)}">`);
    expect(page).not.toContain('Malmö <b>');
  });
});

describe('a parcel for Bristol that EasyPost turns back', () => {
  const BACK = ['InTransit', 'The parcel is going back to the sender.'];
  const RETURNED = ['Cancelled', 'The parcel was returned to the sender.'];
  const outward = [detail('in_transit', at(1), 'Leeds'), detail('available_for_pickup', at(2), 'BRISTOL')];
  const turned = [...outward, detail('return_to_sender', at(3), 'BRISTOL')];
  const post = ({ code }, details) =>
    easypost.post(
      shipping,
      trackerBody({ tracking_code: code, status: details.at(-1).status, tracking_details: details }),
    );
  const outcomeFor = async (it, details) => (await post(it, details)).json.outcome;
  const stateOf = async (it) => {
    const { status, note } = (await historyOf(it)).at(-1);
    return [status, note ?? undefined];
  };

  test('goes back and is cancelled, each mail says so, and each repeat is a duplicate', async () => {
    const it = await parcel();
    const journey = [
      ...turned,
      detail('in_transit', at(4), 'Derby'),
      detail('available_for_pickup', at(5), 'Leeds'),
      detail('delivered', at(6), 'Leeds'),
    ];
    const states = [];
    for (let length = 2; length <= journey.length; length++) {
      const response = await post(it, journey.slice(0, length));
      expect(response.json.outcome).toBe('applied');
      await mailDone(response);
      expect(await outcomeFor(it, journey.slice(0, length))).toBe('duplicate');
      states.push(await stateOf(it));
    }

    expect(states).toEqual([['WaitingCustomer', undefined], BACK, BACK, BACK, RETURNED]);
    const mails = system.smtp.about(it.number).slice(1);
    expect(mails.map(({ text }) => text.split('\n')[0])).toEqual(states.slice(1).map(([, note]) => note));
    expect(mails.map(({ text }) => text).join()).not.toMatch(/delivered|collected/i);
  });

  test('goes back even if a time zone dates that before the pickup', async () => {
    const it = await parcel();
    await post(it, outward);

    expect(await outcomeFor(it, [...outward, detail('return_to_sender', at(1), 'Derby')])).toBe('applied');
    expect(await stateOf(it)).toEqual(BACK);
  });

  test.each([
    ['delivered at the sender', [...turned, detail('delivered', at(6), 'Leeds')], RETURNED],
    ['delivered nowhere, undated', [...turned, detail('delivered', null)], RETURNED],
    ['delivered, and dated before the return', [...turned, detail('delivered', at(0), 'Leeds')], RETURNED],
    [
      'delivered to a sender who is in Bristol too',
      [...turned.slice(1), detail('delivered', at(6), 'Bristol')],
      RETURNED,
    ],
    ['leaving Bristol', [...turned, detail('in_transit', at(6), 'Bristol')], BACK],
    ['delivered in Bristol, where the sender may be', [...turned, detail('delivered', at(6), 'BRISTOL')], RETURNED],
    ['held in Bristol', [...turned, detail('available_for_pickup', at(6), 'Bristol')], BACK],
  ])('and is then %s, ends the same whether or not the return had an event', async (_, details, state) => {
    const [told, untold] = [await parcel(), await parcel()];
    await post(told, turned);
    await post(untold, [detail('in_transit', at(1), 'Leeds')]);

    expect([await outcomeFor(told, details), await outcomeFor(untold, details)]).toEqual(['applied', 'applied']);
    expect([await stateOf(told), await stateOf(untold)]).toEqual([state, state]);
  });

  test.each([
    ['no history', null],
    ['a history without the return', [...outward, detail('delivered', at(6), 'Leeds')]],
  ])('is not delivered by an event with %s', async (_, details) => {
    const it = await parcel();
    const tracker = { tracking_code: it.code, status: 'delivered', updated_at: at(6), tracking_details: details };
    const deliver = async () => (await easypost.post(shipping, trackerBody(tracker))).json.outcome;
    await post(it, turned);

    expect([await deliver(), await deliver(), await stateOf(it)]).toEqual(['applied', 'duplicate', RETURNED]);
  });

  test('is not ready to be collected again when the earlier event comes late', async () => {
    const it = await parcel();

    expect([await outcomeFor(it, turned), await outcomeFor(it, outward)]).toEqual(['applied', 'stale']);
  });

  test('at the time and place of its last scan is still mailed about', async () => {
    const [it, scanned] = [await parcel(), detail('in_transit', at(1), 'Leeds')];
    await mailDone(await post(it, [scanned]));

    expect(await outcomeFor(it, [scanned, { ...scanned, status: 'return_to_sender' }])).toBe('applied');
    expect((await system.mailed(it.number, 2))[1].text).toContain(BACK[1]);
  });
});

test("EasyPost's zip, signed_by and message reach no database, cache, mail, log or span", async () => {
  const [it, city, personal] = [await parcel(), randomUUID(), 'Zyzzyva'];
  const scanned = { ...detail('delivered', at(10)), message: personal, tracking_location: { city, zip: personal } };
  const tracker = { tracking_code: it.code, status: 'delivered', signed_by: personal, tracking_details: [scanned] };
  const body = trackerBody(tracker);
  for (const broken of [body.replace(`"${personal}"`, personal), trackerBody({ ...tracker, status: [personal] })]) {
    const refusal = await easypost.post(shipping, broken);
    expect(refusal.status).toBe(400);
    await traceOf(system, refusal).span('POST');
  }
  const response = await easypost.post(shipping, body);
  await mailDone(response);
  await traceOf(system, response).span('evalsha');

  const collections = [...(await system.shipments.db.collections()), ...(await system.trackings.db.collections())];
  const everything = JSON.stringify([
    await Promise.all(collections.map((collection) => collection.find().toArray())),
    await system.redis.get(`tracking:v1:${it.number}`),
    system.smtp.about(it.number),
    [shipping.output, system.tracking.output, system.telemetry.traces(), system.telemetry.logs()],
  ]);
  expect(everything.includes(city)).toBe(true);
  expect(everything.includes(personal)).toBe(false);
});

test.each([standard, easypost])(
  'a scan from $adapter of the same status and place sends no mail, and the one before is not lost',
  async (carrier) => {
    const it = await parcel();
    // The first mail becomes a dead letter, so that the second scan is sure to pass it.
    const { onRecipient } = system.smtp;
    onTestFinished(() => void (system.smtp.onRecipient = onRecipient));
    system.smtp.onRecipient = async (address) => {
      if (address.startsWith(it.code)) throw reply(550);
    };
    await system.shipments.updateOne({ _id: it.number }, { $set: { receiverEmail: `${it.code}@example.com` } });
    await carrier.send(shipping, it.code);
    const [letter] = await system.deadLetters(1);
    system.smtp.onRecipient = onRecipient;

    await mailDone(await carrier.send(shipping, it.code, { timestamp: at(11) }));
    await system.tracked(it.number, 3);
    expect(system.smtp.about(it.number)).toEqual([]);

    await system.dlq('replay', letter.id);
    await system.mailed(it.number);
    await mailDone(await carrier.send(shipping, it.code, { timestamp: at(12), location: 'York' }));
    expect(system.smtp.about(it.number).map(({ text }) => /Location: (.*)/.exec(text)[1])).toEqual(['Leeds', 'York']);
  },
);
