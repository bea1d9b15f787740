import { cp, readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { playOrders } from '../support/orders.ts';
import { prepareSystem } from '../support/system.ts';
import { run } from '../support/waybill-up.ts';
import { node20, pack, projectOn, projectWith } from './project.ts';

const STRICT = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'esnext'];

test('the orders example type-checks and runs against the installed kit', async () => {
  const { options, program } = await projectWith(await pack());
  const inProject = (file) => join(options.cwd, file);
  const tsc = (...files) => run(resolve('node_modules/.bin/tsc'), [...STRICT, ...files], options);
  await cp('examples/orders', inProject('orders'), { recursive: true });
  await writeFile(inProject('deep.ts'), `export { route } from 'waybill/dist/shared/http/route.js';`);
  await writeFile(inProject('sink.ts'), `export { startOtlpSink } from 'waybill/testing';`);
  await tsc('orders/orders.ts', 'orders/stock.ts', 'deep.ts', 'sink.ts');
  await run(process.execPath, ['deep.ts'], options);

  // The types are real: they follow from the topic.
  const source = await readFile(inProject('orders/orders.ts'), 'utf8');
  await writeFile(inProject('wrong.ts'), source.replace(`event('order.placed'`, `event('order.lost'`));
  await expect(tsc('wrong.ts')).rejects.toMatchObject({ stdout: expect.stringContaining('order.lost') });

  // As `npm init` leaves a project.
  await writeFile(inProject('orders/package.json'), '{ "type": "commonjs" }');
  await using system = await prepareSystem();
  const [orders, stock] = await Promise.all(
    ['orders', 'stock'].map((name) => system.instance(name, {}, [program, 'serve', inProject(`orders/${name}.ts`)])),
  );
  await playOrders({ orders, stock, rabbit: system.proxies.rabbit, store: system.telemetry });
});

test("waybill/testing works under Node's own test runner, also for a user with Node 20", async () => {
  const { options } = await projectOn(await node20(), await pack());
  await cp('examples', options.cwd, { recursive: true });
  await using system = await prepareSystem();
  const { MONGODB_URL, RABBITMQ_URL } = system.shipping.env;
  const env = { ...options.env, MONGODB_URL, RABBITMQ_URL, PORT: String(system.shipping.port) };

  const { stdout } = await run('npx', ['waybill', 'exec', 'node', '--test', 'trace.test.ts'], { ...options, env });
  expect(stdout).toMatch(/pass 1\b/);
});
