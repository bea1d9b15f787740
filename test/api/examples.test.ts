// Both /docs pages as a person uses them: Try it out, then Execute.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DEMO_SOURCE } from '../../tools/stack/demo-source.ts';
import { launchBrowser, noBrowser } from '../support/browser.ts';
import { call } from '../support/client.ts';
import { startSystem } from '../support/system.ts';
import { standardHeaders } from '../support/webhooks.ts';

const EXAMPLE_NUMBER = '96385074';
const SOURCES = [{ name: DEMO_SOURCE.name, adapter: 'standard', secrets: [DEMO_SOURCE.secret] }];

describe.skipIf(noBrowser())('on /docs', () => {
  let system, browser;
  beforeAll(async () => {
    [system, browser] = await Promise.all([startSystem({ WEBHOOK_SOURCES: JSON.stringify(SOURCES) }), launchBrowser()]);
  });
  afterAll(() => Promise.all([system.close(), browser.close()]));

  async function open({ url }) {
    const page = await browser.newPage();
    await page.route('**/api/webhooks/*', (route) => {
      const signature = standardHeaders(route.request().postData(), { secret: DEMO_SOURCE.secret });
      return route.continue({ headers: { ...route.request().headers(), ...signature } });
    });
    await page.goto(`${url}/docs`);
    const { paths } = (await call(`${url}/openapi.json`)).json;
    const untried = new Set(Object.values(paths).flatMap((path) => Object.values(path).map((one) => one.operationId)));

    /** Changes nothing in the form but the shipment's number. */
    async function execute(id, number = EXAMPLE_NUMBER) {
      const operation = page.locator(`#operations-default-${id}`);
      await operation.locator('.opblock-summary-control').click();
      await operation.getByRole('button', { name: 'Try it out' }).click();
      const button = operation.getByRole('button', { name: 'Execute' });
      await button.waitFor();
      for (const field of await operation.locator('input, textarea').all()) {
        const example = await field.inputValue();
        if (example.includes(EXAMPLE_NUMBER)) await field.fill(example.replace(EXAMPLE_NUMBER, number));
      }
      const [response] = await Promise.all([page.waitForResponse(/\/(api|health)\//), button.click()]);
      const text = response.status() === 204 ? '{}' : await response.text();
      expect(response.ok(), `${id}: ${text}`).toBe(true);
      untried.delete(id);
      return { sent: response.request().postDataJSON(), query: new URL(response.url()).search, json: JSON.parse(text) };
    }
    return { execute, untried, [Symbol.asyncDispose]: () => page.close() };
  }

  test('each example succeeds as it stands, and is one that a person would send', async () => {
    await using shipping = await open(system.shipping);
    await using tracking = await open(system.tracking);

    const created = await shipping.execute('createShipment');
    const number = created.json.shipmentNumber;
    expect(created.sent).toEqual({
      orderId: 'order-1001',
      address: { street: '12 Quay Lane', city: 'Bristol', zip: 'BS1 4DJ' },
      carrier: 'DHL',
      trackingCode: 'JD014600003828',
      receiverEmail: 'ada@example.com',
      items: [{ product: 'Kettle', quantity: 1 }],
    });
    expect((await shipping.execute('updateStatus', number)).sent).toEqual({ status: 'Dispatched', location: 'Leeds' });
    expect((await system.mailed(number))[0].text).toContain('Location: Leeds');

    const scanned = await shipping.execute('takeWebhook', number);
    expect(scanned.sent.data).toEqual({ shipmentNumber: number, status: 'InTransit', location: 'Birmingham' });
    expect(scanned.json).toEqual({ outcome: 'applied' });

    expect((await shipping.execute('getShipment', number)).json.trackingCode).toBe('JD014600003828');
    expect(await shipping.execute('listShipments')).toMatchObject({
      query: '?limit=20',
      json: { items: [{ number }] },
    });
    expect(await shipping.execute('listNumbers')).toMatchObject({ query: '', json: { numbers: [number] } });
    expect((await tracking.execute('getTracking', number)).json.number).toBe(number);
    await shipping.execute('eraseShipment', number);
    for (const docs of [shipping, tracking]) {
      await docs.execute('live');
      await docs.execute('ready');
      expect([...docs.untried]).toEqual([]);
    }
  });

  test.each([
    ['shipping', 'getShipment'],
    ['tracking', 'getTracking'],
  ])('%s sends a number with a space in it', async (name, id) => {
    await using docs = await open(system[name]);
    const { number } = await system.create();

    expect((await docs.execute(id, `${number.slice(0, 4)} ${number.slice(4)}`)).json.number).toBe(number);
  });
});
