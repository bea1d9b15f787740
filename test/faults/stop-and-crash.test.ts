import { once } from 'node:events';
import { Agent, createServer, get, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { accepts } from '../../tools/stack/ports.ts';
import { until } from '../../shared/testing/until.ts';
import { call, order, times } from '../support/client.ts';
import { prepareSystem, startSystem } from '../support/system.ts';
import { CREATE, traceOf, UPDATE } from '../support/traces.ts';

// Only the flush at exit can deliver anything.
const NO_EXPORT = { OTEL_BSP_SCHEDULE_DELAY: '600000', OTEL_BLRP_SCHEDULE_DELAY: '600000' };
// A mail that a test holds up must not time out meanwhile.
const PATIENT = { SMTP_TIMEOUT_MS: '600000' };
const bomb = "process.on('SIGUSR2', () => Promise.reject(new Error('Boom for ada@example.com')))";
const BOMB = `--import=data:text/javascript,${encodeURIComponent(bomb)}`;

test('on SIGTERM a request in flight is answered, and its spans and logs arrive', async () => {
  await using system = await prepareSystem();
  Object.assign(system.shipping.env, NO_EXPORT);
  await Promise.all([system.shipping.start(), system.tracking.start()]);
  const headers = { 'content-type': 'application/json', expect: '100-continue' };
  const inFlight = request(`${system.shipping.url}/api/shipments`, { method: 'POST', headers });
  await once(inFlight, 'continue');

  const exited = system.shipping.stop();
  await until('no new connection is taken', async () => !(await accepts(system.shipping.port)));
  const [response] = await once(inFlight.end(JSON.stringify(order())), 'response');

  expect([response.statusCode, await exited]).toEqual([201, 0]);
  const trace = traceOf(system, { traceId: response.headers.traceresponse.split('-')[1] });
  await trace.toHaveShape(CREATE);
  expect(trace.logs().filter(({ service }) => service === 'shipping')).toHaveLength(1);
});

test('after SIGTERM, each request on a kept-alive connection is answered, and told that the connection closes', async () => {
  await using system = await startSystem({}, ['shipping']);
  const { shipping } = system;
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const list = () => get(`${shipping.url}/api/shipments`, { agent });
  await once((await once(list(), 'response'))[0].resume(), 'end');
  const headers = { 'content-type': 'application/json', expect: '100-continue', connection: 'keep-alive' };
  const inFlight = request(`${shipping.url}/api/shipments`, { method: 'POST', headers });
  await once(inFlight, 'continue');

  const exited = shipping.stop();
  await until('it is stopping', () => shipping.output.some((line) => line.includes('Stopping on')));
  const late = list();
  const replies = await Promise.all([once(late, 'response'), once(inFlight.end(JSON.stringify(order())), 'response')]);

  expect(late.reusedSocket).toBe(true);
  expect(replies.map(([reply]) => `${reply.statusCode} ${reply.headers.connection}`)).toEqual([
    '200 close',
    '201 close',
  ]);
  expect(await exited).toBe(0);
});

test('on SIGTERM a mail in flight is finished and acknowledged', async () => {
  await using system = await startSystem(NO_EXPORT);
  const accepted = Promise.withResolvers();
  system.smtp.onMail = () => accepted.promise;
  const { number } = await system.create();
  const updated = await system.update(number, 'Dispatched');
  await Promise.all([system.mailed(number), system.tracked(number, 2)]);

  const exited = Promise.all([system.shipping.stop(), system.tracking.stop()]);
  await until('tracking is stopping', async () => !(await accepts(system.tracking.port)));
  accepted.resolve();

  expect(await exited).toEqual([0, 0]);
  await traceOf(system, updated).toHaveShape(UPDATE);
  expect((await system.channel.checkQueue('tracking.mail')).messageCount).toBe(0);
});

test('a handler that outlasts the stop still has its span, so its calls keep their parent', async () => {
  await using system = await startSystem(NO_EXPORT);
  system.smtp.onMail = () => void system.proxies.mongo.refuse();
  const { number } = await system.create();
  const trace = traceOf(system, await system.update(number, 'Dispatched'));
  await system.mailed(number);

  expect(await system.tracking.stop()).toBe(0);
  const [handler, send] = await Promise.all([trace.span('tracking.mail'), trace.span('smtp send')]);
  expect(handler.attributes['error.type']).toBe('Stopped');
  expect(send.parentId).toBe(handler.spanId);
});

test('a crash in the middle of a look-up ends the spans of the request and of its call', async () => {
  await using system = await startSystem({ ...NO_EXPORT, NODE_OPTIONS: BOMB });
  const asked = Promise.withResolvers();
  const silent = createServer(({ headers }) => asked.resolve(headers.traceparent.split('-')));
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void silent.close().closeAllConnections());
  await system.tracking.stop();
  system.tracking.env.SHIPPING_URL = `http://127.0.0.1:${silent.address().port}`;
  await system.tracking.start();
  system.lookUp('96385074').catch(() => {});
  const [, traceId, callId] = await asked.promise;

  expect(await system.tracking.stop('SIGUSR2')).toBe(1);
  const trace = traceOf(system, { traceId });
  const [lookUp, toShipping] = await Promise.all([trace.span('GET /api/tracking'), trace.span('GET /api/shipments')]);
  expect(toShipping).toMatchObject({ spanId: callId, parentId: lookUp.spanId });
});

test('a crash is logged and flushed, and the exit code is 1', async () => {
  await using system = await prepareSystem({ ...NO_EXPORT, NODE_OPTIONS: BOMB });
  await system.shipping.start();
  const created = await system.create();

  expect(await system.shipping.stop('SIGUSR2')).toBe(1);
  expect(system.telemetry.logs()).toContainEqual(
    expect.objectContaining({ level: 'error', body: 'Crashed: Boom for [redacted]' }),
  );
  expect(
    traceOf(system, created)
      .spans()
      .map(({ name }) => name),
  ).toContain('POST /api/shipments');
});

test('after a crash, no request or message is taken while the flush waits', async () => {
  await using system = await startSystem({ NODE_OPTIONS: BOMB });
  const { tracking } = system;
  const { number } = await system.create();
  await system.tracked(number);
  const agent = new Agent({ keepAlive: true });
  const lookUp = (options) => once(get(`${tracking.url}/api/tracking/${number}`, options), 'response');
  await once((await lookUp({ agent }))[0].resume(), 'end');
  system.proxies.otlp.stall();

  const exited = tracking.stop('SIGUSR2');
  await until('it has crashed', () => tracking.output.some((line) => line.includes('Crashed')));
  const lookUps = await Promise.allSettled([lookUp({ agent }), lookUp({ agent: false })]);
  await system.update(number, 'Dispatched');

  expect(await exited).toBe(1);
  expect(lookUps.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  expect(system.smtp.about(number)).toEqual([]);
  await until('the update waits', async () => (await system.channel.checkQueue('tracking.history')).messageCount === 1);
});

test('the mail of a killed instance is taken over, and repeated with the same Message-ID', async () => {
  await using system = await startSystem(PATIENT);
  system.smtp.onMail = () => new Promise(() => {});
  const { number } = await system.create();
  const updated = await system.update(number, 'Dispatched');
  await system.mailed(number);
  await (await system.instance('tracking')).start();

  system.smtp.onMail = async () => {};
  await system.tracking.stop('SIGKILL');

  const [first, second] = await system.mailed(number, 2);
  expect(second.messageId).toBe(first.messageId);
  const done = await traceOf(system, updated).span(
    'tracking.mail',
    ({ attributes }) => attributes['waybill.verdict'] === 'done',
  );
  expect(done.attributes['waybill.attempt']).toBe(1);
});

test('under load and SIGKILLs of either service, every accepted change reaches tracking', async () => {
  await using system = await startSystem();
  const accepted = [];
  let isLoading = true;
  const load = times(2, async () => {
    while (isLoading) {
      const url = `${system.shipping.url}/api/shipments`;
      try {
        const change = { number: (await call(url, order())).json.shipmentNumber, version: 1 };
        if (change.number) accepted.push(change);
        if ((await call(`${url}/update-status/${change.number}`, { status: 'Dispatched' })).status === 204)
          change.version = 2;
      } catch {
        await until('shipping is back', () => accepts(system.shipping.port));
      }
    }
  });

  for (const victim of [system.shipping, system.tracking, system.shipping, system.tracking]) {
    const target = accepted.length + 20;
    await until('more changes are accepted', () => accepted.length >= target);
    await victim.stop('SIGKILL');
    await victim.start();
  }
  isLoading = false;
  await load;

  for (const { number, version } of accepted) {
    await until(`${number} has version ${version}`, () =>
      system.trackings.findOne({ _id: number, [`history.${version}`]: { $exists: true } }),
    );
    if (version === 2) expect(new Set((await system.mailed(number)).map(({ messageId }) => messageId)).size).toBe(1);
  }
});

test('acknowledging later messages together does not take along an earlier one that is still in flight', async () => {
  await using system = await startSystem(PATIENT);
  system.smtp.onRecipient = (address) => (address.startsWith('slow') ? new Promise(() => {}) : Promise.resolve());
  const slow = await system.create({ receiverEmail: 'slow@example.com' });
  await traceOf(system, await system.update(slow.number, 'Dispatched')).span('update mails');
  await times(8, async () =>
    traceOf(system, await system.update((await system.create()).number, 'Dispatched')).span('tracking.mail'),
  );

  await system.tracking.stop('SIGKILL');
  await until(
    'only the slow one is back',
    async () => (await system.channel.checkQueue('tracking.mail')).messageCount === 1,
  );
  expect((await system.channel.get('tracking.mail')).content.toString()).toContain(slow.number);
});
