// The kit in a program that never calls runService.
import { cp, mkdir, symlink, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { shapeOf } from '../shared/testing/shape.ts';
import { freePort } from '../tools/stack/ports.ts';
import { expectTraced, launch, ownSink, REGISTER } from './support/existing-app.ts';
import { createVhost } from './support/servers.ts';
import { WAYBILL } from './support/service.ts';
import { temporaryFolder } from './support/waybill-up.ts';

const node = process.execPath;
const NODE_OPTIONS = REGISTER.join(' ');
const SPAN = `require('@opentelemetry/api').trace.getTracer('').startSpan('work').end();`;

/** A project in which `waybill` is a link to this checkout. */
async function project(files: Record<string, string> = { 'package.json': '{ "name": "@acme/payers" }' }) {
  const folder = await temporaryFolder();
  await cp('test/services/existing', folder, { recursive: true });
  await mkdir(join(folder, 'node_modules'));
  await symlink(resolve('.'), join(folder, 'node_modules/waybill'), 'junction');
  for (const name of ['express', 'pino', 'zod', '@opentelemetry'])
    await symlink(resolve('node_modules', name), join(folder, 'node_modules', name), 'junction');
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
  return folder;
}

async function ownBroker() {
  const vhost = await createVhost();
  onTestFinished(vhost.remove);
  return vhost.url;
}

const spansIn = (sink) => sink.store.traces().flatMap(({ spans }) => (spans.length > 0 ? [shapeOf(spans).trim()] : []));

test('a CommonJS app is traced under its package name, and a signal still ends it as a signal', async () => {
  const ended = await expectTraced('@acme/payers', [node, ...REGISTER, 'app.cjs'], await project());
  expect(ended).toMatchObject({ code: null, signal: 'SIGTERM' });
});

test('an ES module is traced through NODE_OPTIONS, and ends in its own way after flushTelemetry', async () => {
  const env = { NODE_OPTIONS, OWN_END: 'true', OTEL_SERVICE_NAME: 'named' };
  expect(await expectTraced('named', [node, 'app.mjs'], await project(), env)).toMatchObject({ code: 7 });
});

test('a script with no package is named by its file, keeps its exit code, and is flushed at its end', async () => {
  const sink = await ownSink();
  const folder = await project({ 'job.js': `${SPAN} process.exitCode = 3;` });

  const { ended } = launch([node, ...REGISTER, 'job.js'], folder, sink.onlyByFlush);
  expect(await ended).toMatchObject({ code: 3, output: '' });
  expect(spansIn(sink)).toEqual(['job  work']);
});

test('a script ends though the collector is down, and an exporter would go on trying', async () => {
  const folder = await project({ 'job.js': `${SPAN} process.exitCode = 3;` });
  const silent = createServer((socket) => socket.on('error', () => {}));
  const port = await freePort();
  silent.listen(port, '127.0.0.1');
  onTestFinished(() => void silent.close());
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${port}`, OTEL_EXPORTER_OTLP_TIMEOUT: '600000' };

  expect(await launch([node, ...REGISTER, 'job.js'], folder, env).ended).toMatchObject({ code: 3 });
});

test('NODE_OPTIONS starts no SDK in npm or in a worker, and starts one in a child in another folder', async () => {
  const sink = await ownSink();
  const report = (who) => `console.log('${who}', Symbol.for('opentelemetry.js.api.1') in globalThis);`;
  const folder = await project({
    'package.json': '{ "name": "parent", "scripts": { "start": "node main.js" } }',
    'probe.cjs': `if (process.argv[1]?.includes('npm')) process.on('exit', () => { ${report('npm')} });`,
    'worker.js': report('worker'),
    'child.js': report('child'),
    'main.js': `${report('main')}
      new (require('node:worker_threads').Worker)('./worker.js');
      require('node:child_process').fork(require.resolve('./child.js'), { cwd: '/' });`,
  });
  const env = { ...sink.env, NODE_OPTIONS: `${NODE_OPTIONS} --require ${join(folder, 'probe.cjs')}` };

  const { code, output } = await launch(['npm', 'start', '--silent', '--no-update-notifier'], folder, env).ended;
  expect(output.trim().split('\n').toSorted()).toEqual(['child true', 'main true', 'npm false', 'worker false']);
  expect(code).toBe(0);
});

test('a bad OTEL variable ends the start of `waybill serve` with one line', async () => {
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: 'collector' };
  expect(await launch([node, WAYBILL, 'serve', 'app.cjs'], await project(), env).ended).toMatchObject({
    code: 1,
    output: expect.stringMatching(/^app cannot start: OTEL_EXPORTER_OTLP_ENDPOINT must be a URL.*\n$/),
  });
});

test.each([
  ['node', []],
  ['waybill serve', [WAYBILL, 'serve']],
])('under %s, a service with no routes keeps its own name beside waybill/register', async (_, launcher) => {
  const sink = await ownSink();
  const folder = await project({
    'package.json': '{ "name": "shop" }',
    'main.mjs': `import { baseConfig, runService } from 'waybill';
      await runService({ name: 'stock', port: 0, config: baseConfig, start() {} });`,
  });
  const service = launch([node, ...launcher, 'main.mjs'], folder, { ...sink.env, NODE_OPTIONS });
  await service.says('Listening');
  service.child.kill('SIGTERM');

  expect(await service.ended).toMatchObject({ code: 0 });
  expect(sink.store.logs().map(({ service: name, body }) => `${name} ${body}`)).toEqual([
    'stock Listening on 127.0.0.1:0',
    'stock Stopping on SIGTERM',
  ]);
});

test('a publisher and a consumer work alone, and the process ends by itself once they are stopped', async () => {
  const sink = await ownSink();
  const env = { ...sink.onlyByFlush, RABBITMQ_URL: await ownBroker() };

  expect(await launch([node, ...REGISTER, 'parts.cjs'], await project(), env).ended).toMatchObject({ code: 0 });
  expect(spansIn(sink)).toEqual(['@acme/payers  send pings:ping\n  @acme/payers  process pings:ping:pongs']);
});

test('the process also ends if the parts are stopped while they connect', async () => {
  const env = { ...(await ownSink()).env, RABBITMQ_URL: await ownBroker(), STOP_AT_ONCE: 'true' };
  expect(await launch([node, ...REGISTER, 'parts.cjs'], await project(), env).ended).toMatchObject({ code: 0 });
});

test.each([
  ['waybill/register', REGISTER, '@acme/payers'],
  ['waybill serve', [WAYBILL, 'serve'], 'parts'],
])('under %s, a wrong broker password is logged and exported, without the password', async (_, how, service) => {
  const sink = await ownSink();
  const RABBITMQ_URL = (await ownBroker()).replace(':guest@', ':MARKER@');

  const { code, output } = await launch([node, ...how, 'parts.cjs'], await project(), { ...sink.env, RABBITMQ_URL })
    .ended;
  const message = expect.stringMatching(/^rabbitmq is down: .*ACCESS.REFUSED/);
  expect(JSON.parse(output.split('\n')[0])).toMatchObject({ level: 'warn', service, message });
  expect(sink.store.logs()).toMatchObject([{ service, body: message }]);
  expect(output).not.toContain('MARKER');
  expect(code).toBe(0);
});

test('with no preload at all, the kit still logs, and PRIVATE_FIELDS still applies', async () => {
  const folder = await project({
    'job.mjs': `import { flushTelemetry, logger } from '${resolve('shared/index.ts')}';
      logger('job').info('Paid {Iban}', { Iban: 'MARKER' });
      await flushTelemetry();`,
  });
  const { output } = await launch([node, 'job.mjs'], folder, { PRIVATE_FIELDS: 'iban' }).ended;
  expect(JSON.parse(output)).toMatchObject({ service: 'job', message: 'Paid [redacted]' });
});

test('in a checkout, each entry point of the package is the source', async () => {
  const folder = await project({
    'job.cjs': `for (const name of ['', '/mail', '/postgres', '/testing', '/dist/shared/result.js'])
      console.log(require.resolve('waybill' + name));`,
  });
  const { output } = await launch([node, ...REGISTER, 'job.cjs'], folder, (await ownSink()).env).ended;
  const files = ['index', 'mail/index', 'outbox/postgres', 'result', 'testing/index'];
  expect(output.trim().split('\n').toSorted()).toEqual(files.map((file) => resolve(`shared/${file}.ts`)));
});

test.each([
  ['main.cjs', `require('./annotating.cjs')(require('express'), require('pino')(), require('waybill').annotate);`],
  [
    'main.mjs',
    `import express from 'express'; import pino from 'pino'; import { annotate } from 'waybill';
     import serve from './annotating.cjs'; serve(express, pino(), annotate);`,
  ],
])('a reply of %s names its trace, and annotate reaches its own span and later lines', async (file, text) => {
  const sink = await ownSink();
  const PORT = await freePort();
  await launch([node, ...REGISTER, file], await project({ [file]: text }), { ...sink.env, PORT }).says('listening');

  async function order(id) {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: `{"shop":"shop-${id}"}` };
    const { headers } = await fetch(`http://127.0.0.1:${PORT}/orders/${id}`, request);
    const [, traceId] = headers.get('traceresponse').split('-');
    const trace = sink.expectTrace(traceId);
    const span = await trace.span('POST /orders/:id', ({ kind }) => kind === 'server');

    expect(headers.get('traceresponse')).toBe(`00-${traceId}-${span.spanId}-01`);
    expect(headers.get('server-timing')).toBe(`trace;desc=${headers.get('traceresponse')}, db;dur=1`);
    expect(span.attributes).toMatchObject({ 'shop.id': `shop-${id}`, 'order.id': id });
    await expect
      .poll(() => trace.logs().map(({ body, attributes }) => [body, attributes]))
      .toEqual([
        ['Before', { 'shop.id': `shop-${id}` }],
        ['After', { 'shop.id': `shop-${id}`, 'order.id': id }],
      ]);
  }
  await Promise.all(['a', 'b', 'c'].map(order));
  expect((await fetch(`http://127.0.0.1:${PORT}/nowhere`)).headers.get('traceresponse')).toMatch(
    /^00-\w{32}-\w{16}-01$/,
  );
});
