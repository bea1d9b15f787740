// These disturb the broker itself, and so every virtual host.
import { expect, onTestFinished, test, vi } from 'vitest';
import { publisher } from '../../shared/messaging/publisher.ts';
import { until } from '../../shared/testing/until.ts';
import { bookings, changed, startRig } from '../outbox/rig.ts';
import { times } from '../support/client.ts';
import { rabbitmqctl } from '../support/servers.ts';
import { prepareSystem, startSystem } from '../support/system.ts';

test('under a memory alarm requests are answered and SIGTERM works, and every event arrives afterwards', async () => {
  await using system = await startSystem();
  const clearAlarm = () => rabbitmqctl('set_vm_memory_high_watermark', '0.4');
  await rabbitmqctl('set_vm_memory_high_watermark', '0');
  const created = [];
  try {
    created.push(...(await times(10, () => system.create())));
    await system.shipping.is('degraded');
    created.push(...(await times(10, () => system.create())));
    expect((await system.lookUp(created.at(-1).number)).status).toBe(200);
    await system.trackings.deleteMany({});
    expect(await system.shipping.stop()).toBe(0);
  } finally {
    await clearAlarm();
  }

  await system.shipping.start();
  for (const { number } of created) await system.tracked(number);
});

test('a restart of the broker loses nothing that it held, and the same processes carry on', async () => {
  await using system = await prepareSystem();
  await system.shipping.start();
  const queued = await system.create();
  await until('it is confirmed', async () => (await system.shipments.findOne()).outbox.length === 0);

  await rabbitmqctl('stop_app');
  await system.tracking.start('degraded');
  const unsent = await system.create().finally(() => rabbitmqctl('start_app'));

  for (const { number } of [queued, unsent]) await system.tracked(number);
});

test('a message over max_message_size fails alone, and is no outage', async () => {
  // RabbitMQ 3 reads the first of these when a channel opens, and RabbitMQ 4 the second.
  const setLimit = (bytes) =>
    rabbitmqctl(
      'eval',
      `application:set_env(rabbit, max_message_size, ${bytes}), persistent_term:put(max_message_size, ${bytes}).`,
    );
  await setLimit(50_000);
  onTestFinished(() => setLimit(2 ** 24));
  const { diary, broker: connect } = await startRig();
  const broker = await connect();
  const publish = publisher(broker, bookings);
  const markDown = vi.spyOn(broker.dependencies[0], 'markDown');

  const sizes = [10, 60_000, 10, 40_000, 2_000_000, 10, 40_000, 45_000];
  const outcomes = await times(sizes.length, (at) =>
    publish(changed('a', `${at}`, 'x'.repeat(sizes[at]))).then(() => 'sent', String),
  );

  const tooLarge = expect.stringMatching(/^Refused.*larger than/);
  expect(outcomes).toEqual(sizes.map((size) => (size > 50_000 ? tooLarge : 'sent')));
  await expect.poll(() => diary.all.length).toBe(6);
  expect(markDown).not.toHaveBeenCalled();
});
