// A journey is the scans under one tracking code.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { at, easypost, outcomeOf, standard } from './carriers.ts';
import { DELIVERED, GOING_BACK, parcelsOf, RETURNED, withNewCode } from './parcel.ts';
import { prepareWebhooks } from './system.ts';

let system, shipping, parcel;
beforeAll(async () => {
  system = await prepareWebhooks();
  shipping = await system.shipping.start();
  parcel = parcelsOf(system, shipping);
});
afterAll(() => system.close());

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
