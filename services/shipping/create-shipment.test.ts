import { expect, test } from 'vitest';
import { createShipment } from './create-shipment.ts';

test('a create that finds no free number names the setting', async () => {
  const full = { insert: async () => false, list: async () => [] };
  const order = { orderId: '1', carrier: 'DHL', address: { city: 'Bath' }, items: [] };

  expect(
    await createShipment(
      { shipments: full, search: full, now: () => new Date(), drawNumber: () => '96385074' },
      'default',
      order,
    ),
  ).toMatchObject({
    kind: 'internal',
    detail: expect.stringContaining('SHIPMENT_NUMBER_DIGITS'),
  });
});
