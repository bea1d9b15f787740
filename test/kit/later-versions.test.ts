// Both promises, for releases 1.1 and 1.2: their programs keep working, and what they have stored opens whole.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { call } from '../support/client.ts';
import { playOrders } from '../support/orders.ts';
import { noHistory, releasedFile, releasedLauncher } from '../support/released.ts';
import { service, WAYBILL } from '../support/service.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf, UPDATE } from '../support/traces.ts';
import { scan, SOURCE } from '../support/webhooks.ts';

describe.skipIf(noHistory()).each(['1.1', '1.2'])('beside release %s', (release) => {
  /** Runs the release in the place of one service, through an update, a scan, a back-fill and an erasure. */
  async function withReleased(name) {
    const system = await prepareSystem({ WEBHOOK_SOURCES: JSON.stringify([SOURCE]), CACHE_TTL_SECONDS: '600' });
    const launcher = await releasedLauncher(release);
    const released = await system.instance(name, { PORT: String(system[name].port) }, [launcher, 'serve', name]);
    Object.assign(released, { url: system[name].url });
    await Promise.all([released.start(), system[name === 'shipping' ? 'tracking' : 'shipping'].start()]);

    const { number } = await system.create({ trackingCode: 'code 7' });
    await traceOf(system, await system.update(number, 'Dispatched')).toHaveShape(UPDATE);
    const scanned = await scan(system.shipping, { trackingCode: 'code 7', status: 'InTransit' }, { id: 'first' });
    expect(scanned.json).toEqual({ outcome: 'applied' });
    await system.mailed(number, 2);
    await system.forget(number, 3);
    expect((await system.lookUp(number)).json.status).toBe('InTransit');

    const { number: erased } = await system.create();
    await traceOf(system, await system.erase(erased)).span('tracking.erasures');
    return Object.assign(system, { number, erased, released, launcher });
  }

  test("today's tracking follows its shipping, and today's shipping takes over its scans, tombstones and outbox", async () => {
    await using system = await withReleased('shipping');
    const { number, erased, proxies, shipping } = system;
    const { SHIPPING_URL, RABBITMQ_URL } = system.tracking.env;
    const resync = await service([system.launcher, 'resync', '--all'], { SHIPPING_URL, RABBITMQ_URL });
    resync.spawn();
    expect([await resync.exited, resync.output.at(-1)]).toEqual([0, expect.stringContaining('Resynced 2 shipments')]);

    proxies.rabbit.refuse();
    await system.released.is('degraded');
    const unsent = await system.update(number, 'WaitingCustomer');
    await system.released.stop();
    proxies.rabbit.restore();
    await shipping.start();

    await traceOf(system, unsent).span('tracking.history');
    const again = await scan(shipping, { trackingCode: 'CODE7', status: 'InTransit' }, { id: 'first' });
    const last = await scan(shipping, { trackingCode: 'CODE7', status: 'Delivered' });
    expect([again.json, last.json]).toEqual([{ outcome: 'duplicate' }, { outcome: 'applied' }]);
    await system.tracked(number, 5);
    expect((await call(`${shipping.url}/api/shipments/${erased}`)).json).toMatchObject({ status: 404, erased: true });
    expect(await system.deadLetters(0)).toEqual([]);
  });

  test("its tracking follows today's shipping and resync, and today's tracking takes over its data", async () => {
    await using system = await withReleased('tracking');
    const { number, erased } = system;
    const before = await system.lookUp(number);
    expect(await system.resync('--all')).toEqual({ code: 0, output: expect.stringContaining('Resynced 2 shipments') });
    await system.released.stop();
    await Promise.all([system.shipping.stop(), system.tracking.start()]);

    expect((await system.lookUp(number)).json).toEqual(before.json);
    expect((await system.lookUp(erased)).status).toBe(404);
    await system.shipping.start();
    await system.update(number, 'Delivered');
    await until('it is mailed', () => system.smtp.about(number).at(-1).subject.endsWith('Delivered'));
    expect(system.smtp.about(number)).toHaveLength(3);
    expect(await system.deadLetters(0)).toEqual([]);
  });

  test('its examples/orders runs unchanged on the kit of today', async () => {
    await using system = await prepareSystem();
    const folder = join(await releasedLauncher(release), '../..');
    const [orders, stock] = await Promise.all(
      ['orders', 'stock'].map(async (name) => {
        await writeFile(join(folder, `${name}.ts`), releasedFile(`examples/orders/${name}.ts`, release));
        return system.instance(name, {}, [WAYBILL, 'serve', join(folder, `${name}.ts`)]);
      }),
    );
    await playOrders({ orders, stock, rabbit: system.proxies.rabbit, store: system.telemetry });
  });
});
