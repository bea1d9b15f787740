import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { call } from '../support/client.ts';
import { startSystem } from '../support/system.ts';

test('a number of 18 digits works in both services, whatever their own setting', async () => {
  await using system = await startSystem();
  const second = await (await system.instance('shipping', { SHIPMENT_NUMBER_DIGITS: '18' })).start();
  const { json } = await call(`${second.url}/api/shipments`, {
    ...(await call(`${second.url}/api/shipments/${(await system.create()).number}`)).json,
    orderId: randomUUID(),
  });
  const number = json.shipmentNumber;
  expect(number).toMatch(/^\d{18}$/);
  const typed = encodeURIComponent(number.replace(/\d{4}/g, '$& '));

  await system.update(typed, 'Dispatched');
  await Promise.all([system.mailed(number), system.tracked(number, 2)]);
  await system.forget(number, 2);
  expect((await system.lookUp(typed)).json).toMatchObject({ number, status: 'Dispatched' });
  const { nextCursor } = (await call(`${system.shipping.url}/api/shipments?limit=1`)).json;
  expect(nextCursor).toContain(number);
  expect((await call(`${system.shipping.url}/api/shipments?cursor=${nextCursor}`)).status).toBe(200);
});
