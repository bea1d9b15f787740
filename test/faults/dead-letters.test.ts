import { expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { eventsOf, publish } from '../support/events.ts';
import { reply } from '../support/mail-server.ts';
import { service, WAYBILL, waybill } from '../support/service.ts';
import { startSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

test('one trace through a broker outage, a SIGKILL of shipping, three failed deliveries, the dead letters and a replay', async () => {
  await using system = await startSystem();
  const { number } = await system.create();
  await until('the creation is sent', async () => (await system.shipments.findOne()).outbox.length === 0);
  system.smtp.onRecipient = () => Promise.reject(reply(451));

  system.proxies.rabbit.refuse();
  await system.shipping.is('degraded');
  const updated = await system.update(number, 'Dispatched');
  const trace = traceOf(system, updated);
  await Promise.all([trace.span('POST'), trace.span('send')]);
  await system.shipping.stop('SIGKILL');
  await system.shipping.start('degraded');
  system.proxies.rabbit.restore();

  const [letter] = await system.deadLetters(1);
  expect(letter).toMatchObject({
    queue: 'tracking.mail',
    event: 'shipment.status-updated',
    shipment: number,
    attempts: 3,
    traceId: updated.traceId,
  });
  system.smtp.onRecipient = async () => {};
  expect(await system.dlq('replay', letter.id)).toMatchObject({ code: 0 });

  // The mail is older than tracking's connection, so each attempt asks whether its shipment was erased.
  const asking = `
          tracking  GET /api/shipments/:number
            shipping  GET /api/shipments/:number
              shipping  find shipments`;
  const failedTry = `
        tracking  process shipments:shipment.status-updated:tracking.mail ✗${asking}
          tracking  update mails
          tracking  smtp send ✗
          tracking  update mails`;
  await trace.toHaveShape(`
    shipping  POST /api/shipments/update-status/:number
      shipping  find shipments
      shipping  update shipments
      shipping  send shipments:shipment.status-updated ✗
      shipping  send shipments:shipment.status-updated
        tracking  process shipments:shipment.status-updated:tracking.history
          tracking  update trackings
          tracking  find trackings
          tracking  evalsha
        ${failedTry.repeat(3)}
        tracking  process shipments:shipment.status-updated:tracking.mail${asking}
          tracking  update mails
          tracking  smtp send
          tracking  update mails`);
  expect(system.smtp.about(number)).toHaveLength(1);
  expect(await system.deadLetters(0)).toEqual([]);
});

test('broken JSON is dead at once, a message that always fails after three attempts, and a good one is handled', async () => {
  await using system = await startSystem({}, ['tracking']);
  const [broken, failing, good] = [eventsOf(), eventsOf(), eventsOf()];
  // No entry can be added to this document.
  await system.trackings.insertOne({ _id: failing.number, history: 'damaged' });

  const sent = [
    await publish(system, broken.events[0], { body: '{"number": ' }),
    await publish(system, failing.events[0]),
    await publish(system, good.events[0]),
  ];

  await system.tracked(good.number);
  expect(await system.deadLetters(2)).toMatchObject([
    { shipment: broken.number, attempts: 1, error: 'The body is not JSON', traceId: sent[0].traceId },
    {
      shipment: failing.number,
      attempts: 3,
      error: 'MongoServerError 28',
      traceId: sent[1].traceId,
      deadAt: expect.any(String),
    },
  ]);
});

test('a message with no trace keeps one trace through its retries, and a later format waits as a dead letter', async () => {
  await using system = await startSystem({}, ['tracking']);
  const { number, events } = eventsOf();
  await system.trackings.insertOne({ _id: number, history: 'damaged' });
  await publish(system, { ...events[0], data: { ...events[0].data, formatVersion: 2 } });
  await publish(system, events[0], { headers: {} });

  const [later, untraced] = await system.deadLetters(2);
  expect(later.error).toBe('Missing or bad fields: formatVersion');
  await traceOf(system, untraced).span('process', ({ attributes }) => attributes['waybill.attempt'] === 3);
  expect(
    traceOf(system, untraced)
      .spans()
      .filter(({ kind }) => kind === 'consumer'),
  ).toHaveLength(3);
});

test('`waybill dlq` lists, shows and drops, keeps text as text, and has honest exit codes', async () => {
  await using system = await startSystem({}, ['tracking']);
  const headers = { cloudEvents_specversion: '1.0', cloudEvents_subject: '\u001b[2Jwiped' };
  system.channel.publish('shipments', 'shipment.created', Buffer.from('\u009bjunk'), { headers });
  const [{ id }] = await system.deadLetters(1);

  const listed = await system.dlq('list');
  expect(listed.output).toMatch(
    new RegExp(`${id} +tracking.history +- +.u001b.2Jwiped +1 +\\d+s +The body is not JSON +http.*/trace/`),
  );
  const shown = await system.dlq('show', id);
  expect(JSON.parse(shown.output).body).toBe('\u009bjunk');
  expect(shown.output).not.toContain('\u009b');

  expect(await system.dlq('list', '--queue', 'typo')).toMatchObject({
    code: 1,
    output: expect.stringContaining('no queue typo.dead'),
  });
  expect(await system.dlq('replay')).toMatchObject({ code: 1, output: expect.stringContaining('--all') });
  system.channel.sendToQueue('tracking.mail.dead', Buffer.from('\u009bjunk'));
  await system.channel.waitForConfirms();
  expect(await system.dlq('drop', id)).toMatchObject({ code: 1, output: expect.stringContaining('--queue') });
  expect(await system.dlq('drop', id, '--queue', 'tracking.mail')).toMatchObject({ code: 0 });
  expect(await system.dlq('drop', id)).toMatchObject({ code: 0, output: expect.stringContaining('tracking.history') });
  expect(await system.dlq('drop', id)).toMatchObject({
    code: 1,
    output: expect.stringContaining('No dead letter has the id'),
  });
  system.proxies.rabbit.refuse();
  const away = await waybill(['dlq', 'list'], { RABBITMQ_URL: system.tracking.env.RABBITMQ_URL });
  expect(away).toMatchObject({ code: 1, output: expect.stringContaining('set RABBITMQ_URL') });
});

test('a replay that is killed half way loses nothing', async () => {
  await using system = await startSystem({}, ['tracking']);
  const shipments = Array.from({ length: 40 }, () => eventsOf());
  await system.trackings.insertMany(shipments.map(({ number }) => ({ _id: number, history: 'damaged' })));
  await times(40, (index) => publish(system, shipments[index].events[0]));
  await system.deadLetters(40);
  await system.tracking.stop();
  await system.trackings.deleteMany({});

  system.proxies.rabbit.delay(20);
  const replay = await service([WAYBILL, 'dlq', 'replay', '--all'], { RABBITMQ_URL: system.tracking.env.RABBITMQ_URL });
  replay.spawn();
  await until('some are replayed', async () => (await system.channel.checkQueue('tracking.history')).messageCount >= 3);
  system.proxies.rabbit.stall();
  expect(await replay.stop('SIGKILL')).toBeNull();
  system.proxies.rabbit.cut();
  system.proxies.rabbit.restore();

  const depth = async (queue) => (await system.channel.checkQueue(queue)).messageCount;
  await until(
    'the one in flight is back',
    async () => (await depth('tracking.history')) + (await depth('tracking.history.dead')) >= 40,
  );
  expect((await system.dlq('replay', '--all')).output).toContain('Replayed');
  await system.tracking.start();
  for (const { number } of shipments) await system.tracked(number);
});
