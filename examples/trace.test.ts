// Needs MONGODB_URL and RABBITMQ_URL. Run it with `npx waybill exec node --test`, in a project that has installed waybill.
import { spawn } from 'node:child_process';
import { test } from 'node:test';
import { startOtlpSink, until } from 'waybill/testing';

const PORT = process.env.PORT ?? '3004';
const url = `http://127.0.0.1:${PORT}`;

test('an order and its event are one trace', async (t) => {
  await using sink = await startOtlpSink();
  const env = { ...process.env, ...sink.env, PORT };
  const orders = spawn('node_modules/.bin/waybill', ['serve', 'orders/orders.ts'], { env });
  t.after(() => orders.kill());
  await until('orders is up', () => fetch(`${url}/health/ready`).catch(() => false));

  const response = await fetch(`${url}/api/orders`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ sku: 'tea', quantity: 3 }),
  });

  await sink.expectTrace(response).toHaveShape(`
    orders  POST /api/orders
      orders  insert orders
      orders  send orders:order.placed`);
});
