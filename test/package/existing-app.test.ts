// An app that a team already has, on the installed package.
import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { freePort } from '../../tools/stack/ports.ts';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';
import { call } from '../support/client.ts';
import { expectTraced, launch, ownSink, REGISTER } from '../support/existing-app.ts';
import { startPostgres } from '../support/postgres.ts';
import { run } from '../support/waybill-up.ts';
import { pack, projectWith } from './project.ts';

const { dependencies } = (await import('../../examples/existing-app/package.json', { with: { type: 'json' } })).default;
const LIBRARIES = ['express', 'pg', 'pino', 'zod'].map((name) => `${name}@${dependencies[name]}`);

test('the example keeps one trace through a rollback, a broker outage and a SIGKILL', async () => {
  const { options, program } = await projectWith(...LIBRARIES, await pack());
  await cp('examples/existing-app', options.cwd, { recursive: true });

  const MONGO_PORT = await freePort();
  const servers = launch([program, 'up', '--servers'], options.cwd, { ...options.env, MONGO_PORT });
  await servers.says('Ctrl-C', 240_000);
  const printed = Object.fromEntries(
    servers
      .output()
      .matchAll(/^export (\w+)=(\S+)$/gm)
      .map((line) => line.slice(1)),
  );
  expect(printed.MONGODB_URL).toBe(`mongodb://127.0.0.1:${MONGO_PORT}/app`);
  await expect(fetch(`http://127.0.0.1:${options.env.SHIPPING_PORT}`)).rejects.toThrow('fetch failed');

  await using postgres = await startPostgres();
  const sink = await ownSink();
  const rabbit = await startProxy({ host: '127.0.0.1', port: Number(new URL(printed.RABBITMQ_URL).port) });
  onTestFinished(rabbit.close);
  const PORT = await freePort();
  const RABBITMQ_URL = Object.assign(new URL(printed.RABBITMQ_URL), { port: rabbit.port }).href;
  async function start(telemetry) {
    const env = { ...telemetry, PORT, RABBITMQ_URL, DATABASE_URL: postgres.url, PRIVATE_FIELDS: 'iban' };
    const app = launch([process.execPath, ...REGISTER, 'app.js'], options.cwd, env);
    await app.says('Listening');
    return app;
  }
  async function issue(id: string, status: number) {
    const traceId = crypto.randomUUID().replaceAll('-', '');
    const headers = { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` };
    const response = await call(`http://127.0.0.1:${PORT}/invoices`, { id, cents: 500, iban: 'MARKER' }, headers);
    expect(response.status).toBe(status);
    return sink.expectTrace(traceId, { timeoutMs: 60_000 });
  }
  async function rows(sql: string) {
    const client = new pg.Client(postgres.url);
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }
  const messaging = (trace) => trace.spans().filter(({ kind }) => kind === 'producer' || kind === 'consumer');

  const first = await start(sink.env);
  await (await issue('A-1', 201)).span('process invoices:invoice.issued');
  const rolledBack = await issue('A-1', 409);
  await until('the outbox is empty', async () => (await rows('select from waybill_outbox')).length === 0);

  rabbit.refuse();
  await first.says('rabbitmq is down');
  const trace = await issue('A-2', 201);
  await trace.span('POST /invoices');
  await trace.toHaveLogs('invoices info Issued the invoice');
  first.child.kill('SIGKILL');
  await first.ended;
  expect(await rows('select from waybill_outbox')).toHaveLength(1);

  rabbit.restore();
  const second = await start(sink.onlyByFlush);
  await second.says('Booked the invoice');
  second.child.kill('SIGTERM');
  expect(await second.ended).toMatchObject({ code: 0 });

  await trace.toHaveLogs('invoices info Issued the invoice', 'invoices info Booked the invoice');
  await trace.toBeWhole();
  const send = await trace.span('send invoices:invoice.issued');
  const handling = await trace.span('process invoices:invoice.issued', ({ parentId }) => parentId === send.spanId);
  await trace.span('UPDATE', ({ parentId }) => parentId === handling.spanId);
  expect(messaging(trace)).toHaveLength(2);
  await rolledBack.span('ROLLBACK');
  expect(messaging(rolledBack)).toEqual([]);
  expect(JSON.stringify(sink.store.traces())).not.toContain('MARKER');
  expect(await rows('select id from invoices where booked order by id')).toEqual([{ id: 'A-1' }, { id: 'A-2' }]);

  const dlq = await run(program, ['dlq', 'list', '--queue', 'invoices.books'], options);
  expect(dlq.stdout).toBe('There are no dead letters.\n');
  servers.child.kill('SIGTERM');
  expect(await servers.ended).toMatchObject({ code: 0 });
});

// npm has a bare Node under this name only for Linux.
const BARE_NODE = `node-linux-${process.arch}`;

test.runIf(process.platform === 'linux')('both kinds of module are traced, also on Node 22.15', async () => {
  const { options } = await projectWith(...LIBRARIES, `${BARE_NODE}@22.15.0`, await pack());
  await cp('test/services/existing', options.cwd, { recursive: true });
  await writeFile(join(options.cwd, 'package.json'), '{ "name": "payers" }');

  for (const node of [process.execPath, join(options.cwd, 'node_modules', BARE_NODE, 'bin/node')]) {
    for (const file of ['app.cjs', 'app.mjs']) {
      const ended = await expectTraced('payers', [node, ...REGISTER, file], options.cwd, { OWN_END: 'true' });
      expect(ended).toMatchObject({ code: 7 });
    }
  }
});
