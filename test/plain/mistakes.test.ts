// What docs/patterns.md says of each usual mistake, on the stock SDK. Step 2 shows the timer that breaks a trace.
import { readFile, symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { preparePlain } from '../support/plain.ts';
import { run, temporaryFolder } from '../support/waybill-up.ts';

const TELEMETRY = './examples/plain/telemetry.ts';

test('a requeue keeps its trace, a replay leaves it, a timer stays in one, and a second transport doubles lines', async () => {
  await using plain = await preparePlain();
  const env = { ...plain.env, OTEL_SERVICE_NAME: 'app' };
  await run(process.execPath, ['--import', TELEMETRY, 'test/services/stock-mistakes.ts'], { env });
  const traceWith = (name) =>
    plain.trace(plain.store.traces().find(({ spans }) => spans.some((span) => span.name === name)).id);

  await traceWith('requeue').toHaveShape(`
    app  requeue
      app  publish <default>
        app  requeued process ✗
        app  requeued process ✗
        app  requeued process`);
  await traceWith('replayed process').toHaveShape(`
    app  publish <default>
      app  replayed process`);
  await traceWith('uses the timer').toHaveShape('app  uses the timer');
  await traceWith('starts the timer').toHaveShape(`
    app  starts the timer
      app  publish <default>
        app  timed process
      app  publish <default>
        app  timed process`);
  await traceWith('own transport').toHaveLogs('app info Once', 'app info Once');
});

const APP = `
  import express from 'express';
  import { Redis } from 'ioredis';
  const redis = new Redis(process.env.REDIS_URL);
  const app = express().get('/items/:id', async (_, response) => response.json(await redis.get('plain:none')));
  const server = app.listen(0, '127.0.0.1', async () => {
    await (await fetch('http://127.0.0.1:' + server.address().port + '/items/1')).text();
    server.close();
    redis.disconnect();
  });`;

test('without the hook, or with the SDK imported by the app, there is no route and no Redis span', async () => {
  const cwd = await temporaryFolder();
  const source = await readFile(TELEMETRY, 'utf8');
  await symlink(resolve('node_modules'), join(cwd, 'node_modules'));
  await writeFile(join(cwd, 'telemetry.mts'), source);
  await writeFile(join(cwd, 'no-hook.mts'), source.replace(/^register\(.*$/m, ''));
  await writeFile(join(cwd, 'app.mjs'), APP);
  await writeFile(join(cwd, 'importing.mjs'), `import './telemetry.mts';${APP}`);

  await using plain = await preparePlain();
  async function spansOf(name, ...args) {
    await run(process.execPath, args, { cwd, env: { ...plain.env, OTEL_SERVICE_NAME: name } });
    const { spans } = plain.store
      .traces()
      .find(({ spans }) => spans.some((span) => span.service === name && span.name === 'GET'));
    return spans.map((span) => span.name);
  }
  expect(await spansOf('right', '--import', './telemetry.mts', 'app.mjs')).toEqual(
    expect.arrayContaining(['GET /items/:id', 'get']),
  );
  expect(await spansOf('no hook', '--import', './no-hook.mts', 'app.mjs')).toEqual(['GET', 'GET']);
  expect(await spansOf('imported', 'importing.mjs')).toEqual(['GET', 'GET']);
});
