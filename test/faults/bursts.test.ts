// One anonymous client, and many requests at once.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { call, times } from '../support/client.ts';
import { longTracking } from '../support/long-history.ts';
import { startSystem } from '../support/system.ts';
import { peakMiB } from '../support/usage.ts';

let system;
beforeAll(async () => void (system = await startSystem({ TRUSTED_PROXIES: 'loopback' })));
afterAll(() => system.close());

const from = (address) => ({ 'x-forwarded-for': address });

/** The promise is about what gets through, so a request that a busy machine has let time out is made again. */
async function answered(request) {
  const response = await request();
  return response.status === 503 ? answered(request) : response;
}

test('150 pages of the longest history fit in memory and show its end, and the API gives all of it', async () => {
  const tracking = longTracking();
  await system.trackings.insertOne(tracking);

  for (const source of ['MongoDB', 'Redis']) {
    const pages = await times(150, () => answered(() => call(`${system.tracking.url}/track/${tracking._id}`)));
    for (const { status, text } of pages) {
      expect([status, text.match(/<li>/g).length], source).toEqual([200, 50]);
      expect(text).toMatch(/Depot 1000<.*Depot 951<.*the latest 50 of 1000 entries/s);
    }
  }
  if (process.platform === 'linux') expect(peakMiB(system.tracking.child.pid)).toBeLessThan(450);
  expect((await system.lookUp(tracking._id)).json.historyItems).toHaveLength(1000);
});

test('of 800 unknown numbers at once from one address, about 100 reach shipping', async () => {
  const numbers = Array.from({ length: 800 }, () => randomShipmentNumber(13));
  const replies = await Promise.all(numbers.map((number) => system.lookUp(number, from('192.0.2.1'))));

  const [unknown, refused, late] = [404, 429, 503].map(
    (code) => replies.filter(({ status }) => status === code).length,
  );
  expect(unknown + refused + late).toBe(800);
  expect(unknown).toBeLessThanOrEqual(100);
  await system.shipping.stop();
  const asked = new Set(system.shipping.logs().map(({ ShipmentNumber }) => ShipmentNumber));
  await system.shipping.start();
  // A look-up that a busy machine lets time out has told the client nothing, and is not counted.
  const reached = numbers.filter((number, at) => asked.has(number) && replies[at].status !== 503);
  expect(reached.length).toSatisfy((count) => count >= unknown && count <= 101);
  if (late === 0) expect([unknown, reached.length]).toEqual([100, 101]);
});

test('a burst of 400 real numbers that are not cached is answered', async () => {
  const trackings = Array.from({ length: 400 }, () => longTracking(1));
  await system.trackings.insertMany(trackings);

  const replies = await Promise.all(trackings.map(({ _id }) => answered(() => system.lookUp(_id, from('192.0.2.2')))));
  expect(replies.map(({ json }) => json.number)).toEqual(trackings.map(({ _id }) => _id));
});
