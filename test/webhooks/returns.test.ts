// `Returning` and `Returned`, from the request to the page and the mail.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { call, order } from '../support/client.ts';
import { noHistory, releasedLauncher } from '../support/released.ts';
import { detail, trackerBody } from '../support/webhooks.ts';
import { at, easypost, outcomeOf, standard } from './carriers.ts';
import { prepareWebhooks } from './system.ts';

const GOING_BACK = { status: 'InTransit', note: 'The parcel is going back to the sender.' };
const RETURNED = { status: 'Cancelled', note: 'The parcel was returned to the sender.' };

let system, shipping, parcel;
beforeAll(async () => {
  system = await prepareWebhooks();
  ({ shipping, parcel } = system);
  await Promise.all([shipping.start(), system.tracking.start()]);
});
afterAll(() => system.close());

const byHand = ({ number }, body) => call(`${shipping.url}/api/shipments/update-status/${number}`, body);
const scan = ({ code }, status, hour, more = {}) =>
  outcomeOf(standard.send(shipping, code, { status, timestamp: at(hour), ...more }));
const theirScan = ({ code }, status, hour, to = shipping) =>
  easypost.post(
    to,
    trackerBody({ tracking_code: code, status, tracking_details: [detail(status, at(hour), 'Leeds')] }),
  );
const statesIn = (history) => history.slice(1).map(({ status, note }) => ({ status, note }));
const pageOf = async ({ number }) => (await call(`${system.tracking.url}/track/${number}`)).text;
const headingsIn = (page) => [...page.matchAll(/<(?:h1|strong)>(.*?)</g)].map(([, text]) => text);

/** Takes the two steps of a return, and checks all that programs and the receiver are told. */
async function expectReturn(it, turn, arrive) {
  await turn();
  await system.mailed(it.number);
  await arrive();
  const mails = await system.mailed(it.number, 2);

  const shipment = (await call(`${shipping.url}/api/shipments/${it.number}`)).json;
  expect([shipment.status, statesIn(shipment.history)]).toEqual(['Cancelled', [GOING_BACK, RETURNED]]);
  await expect
    .poll(async () => statesIn((await system.lookUp(it.number)).json.historyItems))
    .toEqual([GOING_BACK, RETURNED]);

  const page = await pageOf(it);
  expect(headingsIn(page)).toEqual([
    'Returned to the sender',
    'Returned to the sender',
    'Going back to the sender',
    'Created',
  ]);
  expect(page).not.toMatch(/In transit|Cancelled|Bristol|class="note"/);
  expect(mails.map(({ subject }) => subject)).toEqual([
    `Shipment ${it.number}: Going back to the sender`,
    `Shipment ${it.number}: Returned to the sender`,
  ]);
  for (const { text, html } of mails) expect(text + html).not.toMatch(/In transit|Cancelled|Bristol|Note/);
}

describe('a return is stored with the seven statuses, and reads as a return', () => {
  test('from EasyPost', async () => {
    const it = await parcel();
    await expectReturn(
      it,
      () => theirScan(it, 'return_to_sender', 1),
      () => theirScan(it, 'delivered', 2),
    );
  });

  test('by hand', async () => {
    const it = await parcel();
    await expectReturn(
      it,
      () => system.update(it.number, { status: ' returning', note: '' }),
      () => system.update(it.number, 'Returned'),
    );

    expect((await byHand(it, { status: 'Returned' })).status).toBe(204);
    expect((await byHand(it, { status: 'Returning' })).status).toBe(409);
  });

  test.each(['Returned', 'Delivered'])(
    'by the standard webhook, which ends it with %s, and whose notes are dropped',
    async (end) => {
      const it = await parcel();
      const send = (status, hour) => async () =>
        expect(await scan(it, status, hour, { note: 'Refused' })).toBe('applied');
      await expectReturn(it, send('Returning', 2), send(end, 1));

      expect([await scan(it, 'Returning', 2), await scan(it, end, 1)]).toEqual(['duplicate', 'duplicate']);
    },
  );

  test.skipIf(noHistory())('that 1.2 stored', async () => {
    const old = await system.instance('shipping', {}, [await releasedLauncher('1.2'), 'serve', 'shipping']);
    await old.start();
    const code = 'STORED-BY-1.2';
    const it = {
      code,
      number: (await call(`${old.url}/api/shipments`, order({ trackingCode: code }))).json.shipmentNumber,
    };
    await expectReturn(
      it,
      () => theirScan(it, 'return_to_sender', 1, old),
      () => theirScan(it, 'delivered', 2, old),
    );
    await old.stop();
  });
});

test.each(['Returning', 'Returned'])('a note beside %s gets a 400 by hand', async (status) => {
  const it = await parcel();
  const response = await byHand(it, { status, note: 'Refused at the door' });

  expect(response.status).toBe(400);
  expect(response.json.errors).toEqual([{ field: 'note', message: expect.stringContaining('leave it out') }]);
  expect(await system.historyOf(it)).toHaveLength(1);
});

test.each([
  ['WaitingCustomer', GOING_BACK],
  ['Delivered', RETURNED],
  ['Cancelled', { status: 'Cancelled' }],
])(
  'after Returning by hand, an earlier scan is still a duplicate, and a scan of %s follows the turn',
  async (status, state) => {
    const it = await parcel();
    await scan(it, 'InTransit', 1);
    await system.update(it.number, 'Returning');

    expect([await scan(it, 'InTransit', 1), await scan(it, status, 2)]).toEqual(['duplicate', 'applied']);
    expect(statesIn(await system.historyOf(it)).at(-1)).toEqual(state);
  },
);

test('an update after a return is told that the parcel is Returned', async () => {
  const { number } = await system.create();
  await system.update(number, 'Returned');
  const { json } = await call(`${system.shipping.url}/api/shipments/update-status/${number}`, { status: 'Cancelled' });

  expect(json).toMatchObject({ status: 409, detail: 'The shipment is Returned, which is final.' });
});

test("a return's note beside another status is only a note", async () => {
  const it = await parcel();
  await system.update(it.number, { status: 'Delivered', note: RETURNED.note });
  const [{ subject, text }] = await system.mailed(it.number);

  expect(subject).toContain('Delivered');
  expect(text).toMatch(/^Your shipment has been delivered[^]*Note: The parcel was returned/);
});

test("the page and the mail both lead with a late scan's own time", async () => {
  const it = await parcel();
  await scan(it, 'InTransit', 10);
  const [{ text }] = await system.mailed(it.number);

  expect(text).toContain('Time: 01 Jan 2020, 10:00 UTC');
  await expect.poll(async () => /<time.*?>(.*?)</.exec(await pageOf(it))[1]).toBe('01 Jan 2020, 10:00 UTC');
});
