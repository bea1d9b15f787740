import { globSync, readFileSync } from 'node:fs';
import { connect } from 'amqplib';
import { expect, test } from 'vitest';
import { freePort } from '../../tools/stack/ports.ts';
import { preparePlain, STEPS } from '../support/plain.ts';
import { run } from '../support/waybill-up.ts';

const read = (file) => readFileSync(`examples/plain/${file}`, 'utf8');
const lengthOf = (file) => read(file).trimEnd().split('\n').length;
const runStep = (step, env) => run(process.execPath, ['examples/plain/run.ts', step], { env });

test("step 1 makes one trace of each request, with both services' log lines", async () => {
  await using plain = await preparePlain();
  const { stdout, stderr } = await runStep('1', plain.env);
  await plain.expectPrinted(stdout, STEPS[1]);
  expect(stderr).toBe('');
  expect(plain.smtp.mails.map((mail) => mail.recipients)).toEqual([['ada@example.com']]);
  // No further trace: nothing asked a metadata address, for one.
  expect(plain.store.traces()).toHaveLength(4);
});

test('step 2 breaks a trace in two, and then keeps one whole', async () => {
  await using plain = await preparePlain();
  await plain.expectPrinted((await runStep('2', plain.env)).stdout, STEPS[2]);
  const stored = await plain.db.collection('plain_outbox_shipments').find().toArray();
  expect(stored.map(Object.keys)).toEqual([
    ['_id', 'status'],
    ['_id', 'status'],
  ]);
});

test('step 3 has every attempt in one trace, and leaves one dead letter', async () => {
  await using plain = await preparePlain();
  await plain.expectPrinted((await runStep('3', plain.env)).stdout, STEPS[3]);

  const broker = await connect(plain.env.RABBITMQ_URL);
  const channel = await broker.createChannel();
  const dead = await channel.get('plain.mail.dead');
  const { messageCount } = await channel.checkQueue('plain.mail');
  await broker.close();
  expect(dead).toMatchObject({ fields: { messageCount: 0 }, properties: { headers: { attempts: 3 } } });
  expect(JSON.parse(dead.content)).toEqual({ mailbox: 'full' });
  expect(messageCount).toBe(0);
});

test('the runner fails with advice when a server is missing, or the step does not exist', async () => {
  const env = { RABBITMQ_URL: `amqp://127.0.0.1:${await freePort()}`, OTEL_SDK_DISABLED: 'true' };
  await expect(runStep('3', env)).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Are the servers running'),
  });
  await expect(runStep('4', env)).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringContaining('The steps are 1, 2 and 3'),
  });
});

test('the steps stay short', () => {
  expect(lengthOf('shipping.ts') + lengthOf('tracking.ts') + lengthOf('telemetry.ts')).toBeLessThanOrEqual(300);
  expect(lengthOf('outbox.ts')).toBeLessThanOrEqual(110);
  expect(lengthOf('retry.ts')).toBeLessThanOrEqual(110);
});

test("the folder imports only Node and its own packages, which have the project's versions", () => {
  const own = JSON.parse(read('package.json'));
  const project = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(project.dependencies).toMatchObject(own.dependencies);
  expect({ ...project.dependencies, ...project.devDependencies }).toMatchObject(own.devDependencies);

  const sources = globSync('*.ts', { cwd: 'examples/plain' }).map(read).join('\n');
  const imported = [...sources.matchAll(/(?:\bfrom |^import |\bimport\(|\brequire\()'([^']+)'/gm)].map(
    ([, name]) => name,
  );
  expect(imported).toContain('express');
  expect(imported.filter((name) => !name.startsWith('node:') && !own.dependencies[name])).toEqual([]);
});

test('each part of Waybill that a step points to exists', () => {
  const text = ['tracking.ts', 'outbox.ts', 'retry.ts'].map(read).join('\n');
  const paths = text.match(/\b(shared|services|tools)\/[\w/-]*(\.ts)?/g);
  expect(paths.filter((path) => globSync(path).length === 0)).toEqual([]);
});
