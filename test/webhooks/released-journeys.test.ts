// The journeys of shipments that an older release has written to. It recorded no change of code.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { noHistory, releasedLauncher } from '../support/released.ts';
import { at } from './carriers.ts';
import { DELIVERED, GOING_BACK, parcelsOf, RETURNED, withNewCode } from './parcel.ts';
import { prepareWebhooks } from './system.ts';

let system, shipping, parcel;
beforeAll(async () => {
  system = await prepareWebhooks();
  shipping = await system.shipping.start();
  parcel = parcelsOf(system, shipping);
});
afterAll(() => system.close());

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
  await uncoded.scanByNumber('InTransit', at(10), old);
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
