// A worker on a RabbitMQ that others run. It takes each of their orders once, and tells them of the payment.
import pg from 'pg';
import { Broker, flushTelemetry, subscribe, topic } from 'waybill';
import { postgresInbox, postgresOutbox } from 'waybill/postgres';
import { z } from 'zod';

const order = z.object({ id: z.string(), cents: z.int() });
const orders = topic('ops.orders', {
  source: '/shop',
  events: { 'order.placed': order },
  subscriptions: { 'payments.in': ['order.placed'] },
  declare: false,
});
const payments = topic('ops.payments', {
  source: '/payments',
  events: { 'payment.taken': order },
  subject: (data) => data.id,
  declare: false,
});

const { DATABASE_URL, RABBITMQ_URL } = process.env;
if (!DATABASE_URL || !RABBITMQ_URL) throw new Error('Set DATABASE_URL and RABBITMQ_URL');

const pool = new pg.Pool({ connectionString: DATABASE_URL, connectionTimeoutMillis: 5000, query_timeout: 5000 });
const broker = new Broker([RABBITMQ_URL]);
const outbox = postgresOutbox(pool, broker, payments);
const inbox = postgresInbox(pool, 'payments');
await Promise.all([outbox.started, inbox.started]);
await pool.query('create table if not exists payments (order_id text, cents bigint)');

const takePayment = inbox.once(async ({ data }, client) => {
  await client.query('insert into payments values ($1, $2)', [data.id, data.cents]);
  await outbox.add(client, payments.event('payment.taken', data));
});
const consumer = subscribe(broker, orders, 'payments.in', takePayment);
await consumer.started;
console.log('Taking orders');

process.once('SIGTERM', async () => {
  await consumer.drain();
  await Promise.all([inbox.stop(), outbox.stop()]);
  await broker.stop();
  await pool.end();
  await flushTelemetry();
});
