import { expect, test } from 'vitest';
import { easypost } from './easypost.ts';

const [ONE, TWO, THREE] = [1, 2, 3].map((day) => `2024-03-0${day}T00:00:00.000Z`);
const detail = (status, datetime, city) => ({ status, datetime, tracking_location: { city } });
const read = (result, event = {}) => easypost.read({ description: 'tracker.updated', result, ...event }, {}).value;

test.each([
  ['in_transit', 'InTransit'],
  ['out_for_delivery', 'InTransit'],
  ['return_to_sender', 'InTransit'],
  ['available_for_pickup', 'WaitingCustomer'],
  ['delivered', 'Delivered'],
])('%s is %s, at the latest detail with that status', (status, ours) => {
  const details = [detail(status, TWO, 'York'), detail(status, ONE, 'Hull'), detail('failure', THREE, 'Bath')];

  expect(read({ status, tracking_details: details }).scan).toEqual({ status: ours, scannedAt: TWO, location: 'York' });
});

test.each(['unknown', 'pre_transit', 'failure', 'cancelled', 'error', 'constructor', null])(
  'the status %s is no scan',
  (status) => {
    expect(read({ status, tracking_code: 'A' })).toMatchObject({ parcel: { trackingCode: 'A' }, scan: undefined });
  },
);

test.each([
  [{ tracking_details: null, updated_at: TWO }, TWO],
  [{ tracking_details: [null, { status: 'delivered', datetime: null, tracking_location: null }] }, THREE],
  [{ tracking_details: [detail('delivered', ONE, null), detail('delivered', 'soon', 'Hull')] }, ONE],
])('a tracker with gaps, %j, still gives a scan', (tracker, scannedAt) => {
  const { scan } = read({ status: 'delivered', ...tracker }, { created_at: THREE });

  expect(scan).toEqual({ status: 'Delivered', scannedAt });
});

test('an event with no id is known by its content', () => {
  const idOf = (code) => read({ status: 'delivered', tracking_code: code }, { id: null }).webhookId;

  expect(idOf('A')).toBe(idOf('A'));
  expect(idOf('A')).not.toBe(idOf('B'));
});
