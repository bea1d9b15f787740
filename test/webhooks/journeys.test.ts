// A journey is the scans under one tracking code.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { call, order } from '../support/client.ts';
import { noHistory, releasedLauncher } from '../support/released.ts';
import { detail, trackerBody } from '../support/webhooks.ts';
import { at, easypost, outcomeOf, standard } from './carriers.ts';
import { prepareWebhooks } from './system.ts';

const GOING_BACK = { status: 'InTransit', note: 'The parcel is going back to the sender.' };
const RETURNED = { status: 'Cancelled', note: 'The parcel was returned to the sender.' };
const DELIVERED = { status: 'Delivered' };

let system, shipping;
beforeAll(async () => {
  system = await prepareWebhooks();
  shipping = await system.shipping.start();
});
afterAll(() => system.close());

/** Each step goes to today's shipping, unless it is given another. */
async function parcel(creator = shipping, first = randomUUID()) {
  const { shipmentNumber: number } = (await call(`${creator.url}/api/shipments`, order({ trackingCode: first }))).json;
  const it = {
    number,
    code: first,
    async byHand(update, to = shipping) {
      expect((await call(`${to.url}/api/shipments/update-status/${number}`, update)).status).toBe(204);
      it.code = update.trackingCode ?? it.code;
    },
    /** An EasyPost event whose history is this one scan. */
    scan(status, time, to = shipping) {
      const tracker = { tracking_code: it.code, status, tracking_details: [detail(status, time, 'Leeds')] };
      return outcomeOf(easypost.post(to, trackerBody(tracker)));
    },
    scanByNumber: (status, timestamp) =>
      outcomeOf(standard.send(shipping, undefined, { shipmentNumber: number, status, timestamp })),
    async state() {
      const { status, note } = (await system.historyOf(it)).at(-1);
      return { status, note };
    },
  };
  return it;
}
const withNewCode = (update) => ({ ...update, trackingCode: randomUUID() });

describe('a parcel that has turned back', () => {
  test.each([
    ['is dispatched under a new code', () => withNewCode({ status: 'Dispatched' }), DELIVERED],
    ['is in transit under a new code', () => withNewCode({ status: 'InTransit' }), DELIVERED],
    ['goes back under a new code', () => withNewCode(GOING_BACK), RETURNED],
    ['gets a new code as the turn is repeated', () => withNewCode({ ...GOING_BACK, location: 'Leeds' }), RETURNED],
    ['is dispatched with no code', () => ({ status: 'Dispatched' }), RETURNED],
    [
      'has its code typed again',
      (code) => ({ status: 'Dispatched', trackingCode: `${code[0]} ${code.slice(1).toUpperCase()}` }),
      RETURNED,
    ],
  ])('%s, and is then scanned as delivered', async (_, update, state) => {
    const it = await parcel();
    await it.scan('return_to_sender', at(1));
    await it.byHand(update(it.code));

    expect([await it.scan('delivered', at(2)), await it.state()]).toEqual(['applied', state]);
  });

  test('can turn back again on its second journey, whose code came after the dispatch', async () => {
    const it = await parcel();
    await it.scan('return_to_sender', at(1));
    await it.byHand({ status: 'Dispatched' });
    await it.byHand(withNewCode({ status: 'Dispatched' }));
    expect([await it.scan('available_for_pickup', at(30)), await it.state()]).toEqual([
      'applied',
      { status: 'WaitingCustomer' },
    ]);

    expect([await it.scan('return_to_sender', at(29)), await it.scan('delivered', at(31))]).toEqual([
      'applied',
      'applied',
    ]);
    expect(await it.state()).toEqual(RETURNED);
  });

  test('is delivered if that is given by hand', async () => {
    const it = await parcel();
    await it.scan('return_to_sender', at(1));
    await it.byHand(DELIVERED);

    expect([await it.scan('delivered', at(2)), await it.state()]).toEqual(['stale', DELIVERED]);
  });
});

describe.each([standard, easypost])('a wrong code is corrected, with the $adapter adapter', (carrier) => {
  test.each([
    ['an entry of its own', { status: 'Dispatched' }],
    ['a repeat of the latest entry', { status: 'InTransit', location: 'Leeds' }],
  ])("by %s: the right parcel's scans are compared only with each other", async (_, update) => {
    const it = await parcel();
    const send = (hour) => outcomeOf(carrier.send(shipping, it.code, { timestamp: at(hour) }));
    await send(10);
    await it.byHand(withNewCode(update));

    expect([await send(5), await send(5), await send(4)]).toEqual(['applied', 'duplicate', 'stale']);
    expect(await send(10)).toBe('applied');
  });
});

describe('a code is mistyped and then put back', () => {
  test.each([
    ['entries of their own', { status: 'Dispatched' }, { status: 'Processing' }],
    ['repeats of the latest entry', { ...GOING_BACK, location: 'Leeds' }, { ...GOING_BACK, location: 'Leeds' }],
  ])('by %s: its journey goes on, with its turn and its scans', async (_, wrong, right) => {
    const it = await parcel();
    const trackingCode = it.code;
    await it.scan('return_to_sender', at(10));
    await it.byHand(withNewCode(wrong));
    await it.byHand({ ...right, trackingCode });

    expect([await it.scan('return_to_sender', at(10)), await it.scan('in_transit', at(5))]).toEqual([
      'duplicate',
      'stale',
    ]);
    expect([await it.scan('delivered', at(11)), await it.state()]).toEqual(['applied', RETURNED]);
  });

  test.each([
    ['by hand', (it) => it.byHand(GOING_BACK)],
    ['by a scan that names the number', (it) => it.scanByNumber('Returning', at(10))],
  ])('and a turn that was given meanwhile %s counts', async (_, turn) => {
    const it = await parcel();
    const trackingCode = it.code;
    await it.byHand(withNewCode({ status: 'Dispatched' }));
    await turn(it);
    await it.byHand({ status: 'InTransit', trackingCode });

    expect([await it.scan('delivered', at(11)), await it.state()]).toEqual(['applied', RETURNED]);
  });

  test.each([
    ['an entry of its own', { status: 'Dispatched' }],
    ['a repeat of that scan', { status: 'InTransit', location: 'Leeds' }],
  ])('by %s, and a scan that named the number meanwhile counts', async (_, right) => {
    const it = await parcel();
    const trackingCode = it.code;
    await it.byHand(withNewCode({ status: 'Dispatched' }));
    await it.scanByNumber('InTransit', at(10));
    await it.byHand({ ...right, trackingCode });

    expect([await it.scan('in_transit', at(5)), await it.scan('in_transit', at(10))]).toEqual(['stale', 'duplicate']);
    expect(await it.scan('in_transit', at(11))).toBe('applied');
  });

  test("and the wrong parcel's turn and scans do not count", async () => {
    const it = await parcel();
    const trackingCode = it.code;
    await it.byHand(withNewCode({ status: 'Dispatched' }));
    await it.scan('return_to_sender', at(10));
    await it.byHand({ status: 'Dispatched', trackingCode });

    expect(await it.scan('in_transit', at(5))).toBe('applied');
    expect([await it.scan('delivered', at(6)), await it.state()]).toEqual(['applied', DELIVERED]);
  });
});

describe("a shipment's first code", () => {
  async function scannedByNumber() {
    const it = await parcel(shipping, '');
    await it.scanByNumber('InTransit', at(10));
    return it;
  }

  test('keeps the scans from before it', async () => {
    const it = await scannedByNumber();
    await it.byHand(withNewCode({ status: 'InTransit' }));

    expect([await it.scan('in_transit', at(5)), await it.scan('in_transit', at(11))]).toEqual(['stale', 'applied']);
  });

  test('keeps them also if it was mistyped, but not those of the wrong parcel', async () => {
    const it = await scannedByNumber();
    await it.byHand(withNewCode({ status: 'Dispatched' }));
    await it.scan('in_transit', at(20));
    await it.byHand(withNewCode({ status: 'InTransit' }));

    expect([await it.scan('in_transit', at(5)), await it.scan('in_transit', at(11))]).toEqual(['stale', 'applied']);
  });

  test('starts a new journey after a turn', async () => {
    const it = await scannedByNumber();
    await it.byHand(GOING_BACK);
    await it.byHand(withNewCode({ status: 'Dispatched' }));

    expect([await it.scan('delivered', at(11)), await it.state()]).toEqual(['applied', DELIVERED]);
  });
});

test('a scan that names the shipment by number is a duplicate also of an earlier journey', async () => {
  const it = await parcel();
  const send = () => outcomeOf(standard.send(shipping, undefined, { shipmentNumber: it.number }));
  await send();
  await it.byHand(withNewCode({ status: 'Dispatched' }));

  expect(await send()).toBe('duplicate');
});

test.each([
  ['WaitingCustomer', { status: 'WaitingCustomer' }, 'duplicate'],
  ['Dispatched', { status: 'Dispatched' }, 'duplicate'],
  ['a turn', GOING_BACK, 'duplicate'],
  ['a new code', withNewCode({ status: 'Dispatched' }), 'applied'],
])('an undated scan is repeated after %s by hand', async (_, update, outcome) => {
  const it = await parcel();
  await it.scan('in_transit', null);
  await it.byHand(update);

  expect(await it.scan('in_transit', null)).toBe(outcome);
});

test.each(['Delivered', 'Cancelled', 'WaitingCustomer'])(
  'after %s by hand, an undated scan goes to the next parcel with the code, though it is like the last scan',
  async (status) => {
    const it = await parcel();
    await it.scan('in_transit', at(1));
    await it.byHand({ status });
    const next = await parcel(shipping, it.code);

    expect([await next.scan('in_transit', null), await next.state()]).toEqual(['applied', { status: 'InTransit' }]);
  },
);

test('an undated scan also goes to the next parcel if the code of the last was put back', async () => {
  const it = await parcel();
  const trackingCode = it.code;
  await it.scan('in_transit', at(1));
  await it.byHand(withNewCode({ status: 'Dispatched' }));
  await it.scan('available_for_pickup', at(2));
  await it.byHand({ status: 'WaitingCustomer', location: 'Leeds', trackingCode });
  const next = await parcel(shipping, trackingCode);

  expect([await next.scan('in_transit', null), await next.state()]).toEqual(['applied', { status: 'InTransit' }]);
});

test.skipIf(noHistory()).each(['1.0', '1.1', '1.2'])('shipments that release %s stored', async (release) => {
  const old = await system.instance('shipping', {}, [await releasedLauncher(release), 'serve', 'shipping']);
  await old.start();
  onTestFinished(() => old.stop());
  async function expectDelivery(it, state) {
    expect.soft([await it.scan('delivered', at(20)), await it.state()]).toEqual(['applied', state]);
  }

  const sentAgain = await parcel(old);
  await sentAgain.byHand({ status: 'Dispatched', trackingCode: sentAgain.code });
  expect(await sentAgain.scan('return_to_sender', at(10))).toBe('applied');
  await sentAgain.byHand(withNewCode({ status: 'Dispatched' }));
  await expectDelivery(sentAgain, DELIVERED);
  // Release 1.0 took no scans.
  if (release === '1.0') return;

  const waiting = await parcel(old);
  await waiting.scan('in_transit', null, old);
  await waiting.byHand({ status: 'WaitingCustomer' }, old);
  expect
    .soft([await waiting.scan('in_transit', null), await waiting.scan('in_transit', at(1))])
    .toEqual(['duplicate', 'stale']);

  const uncoded = await parcel(old, '');
  await outcomeOf(standard.send(old, undefined, { shipmentNumber: uncoded.number, timestamp: at(10) }));
  await uncoded.byHand({ status: 'Dispatched' }, old);
  await uncoded.byHand(withNewCode({ status: 'InTransit' }));
  expect.soft(await uncoded.scan('in_transit', at(5))).toBe('stale');

  const dispatchedLate = await parcel(old);
  await dispatchedLate.scan('in_transit', at(10), old);
  await dispatchedLate.byHand({ status: 'Dispatched' }, old);
  expect
    .soft([await dispatchedLate.scan('in_transit', at(5)), await dispatchedLate.scan('in_transit', at(10))])
    .toEqual(['stale', 'duplicate']);

  const corrected = await parcel();
  await corrected.scan('in_transit', at(10), old);
  await corrected.byHand(withNewCode({ status: 'Dispatched' }), old);
  expect
    .soft([await corrected.scan('in_transit', at(5)), await corrected.scan('in_transit', at(4))])
    .toEqual(['applied', 'stale']);

  async function withOnlyItsCodeChanged() {
    const it = await parcel();
    await it.scan('in_transit', at(1), old);
    await it.byHand(withNewCode({ status: 'InTransit', location: 'Leeds' }), old);
    return it;
  }
  const scannedOn = await withOnlyItsCodeChanged();
  await scannedOn.scan('in_transit', at(10), old);
  await scannedOn.scan('available_for_pickup', at(70), old);
  expect
    .soft([await scannedOn.scan('in_transit', at(10)), await scannedOn.scan('in_transit', at(20))])
    .toEqual(['duplicate', 'stale']);
  // Release 1.1 knew no returns.
  if (release === '1.1') return;

  const mistyped = await parcel();
  const trackingCode = mistyped.code;
  await mistyped.byHand({ status: 'Dispatched' });
  await mistyped.scan('return_to_sender', at(1));
  await mistyped.byHand(withNewCode({ ...GOING_BACK, location: 'Leeds' }), old);
  await mistyped.byHand({ status: 'InTransit', trackingCode });
  await expectDelivery(mistyped, RETURNED);

  const turned = await withOnlyItsCodeChanged();
  await turned.scan('return_to_sender', at(2), old);
  await turned.byHand({ status: 'InTransit' }, old);
  await expectDelivery(turned, RETURNED);

  const neverRecoded = await parcel();
  await neverRecoded.scan('return_to_sender', at(1), old);
  await neverRecoded.byHand({ status: 'Dispatched' }, old);
  await expectDelivery(neverRecoded, RETURNED);

  const recoded = await parcel();
  await recoded.byHand({ status: 'Processing' });
  await recoded.byHand(withNewCode({ status: 'InTransit' }), old);
  await recoded.scan('return_to_sender', at(1), old);
  await recoded.byHand({ status: 'WaitingCustomer' }, old);
  await expectDelivery(recoded, RETURNED);

  for (const [turnedBy, update, state] of [
    [old, { status: 'WaitingCustomer' }, RETURNED],
    [old, withNewCode({ status: 'Dispatched' }), DELIVERED],
    [shipping, withNewCode({ status: 'InTransit' }), DELIVERED],
  ]) {
    const it = await parcel(old);
    await it.scan('return_to_sender', at(1), turnedBy);
    await it.byHand(update, old);
    await expectDelivery(it, state);
  }
});
