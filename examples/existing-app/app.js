// An Express app with PostgreSQL, pino and its own `listen`. In a checkout, `npm run example` runs it with its servers.
import express from 'express';
import pg from 'pg';
import pino from 'pino';
import { Broker, flushTelemetry, subscribe } from 'waybill';
import { postgresOutbox } from 'waybill/postgres';
import { invoices } from './invoices.js';

const { DATABASE_URL, RABBITMQ_URL, HOST = '127.0.0.1', PORT = 3006 } = process.env;
if (!DATABASE_URL || !RABBITMQ_URL) throw new Error('Set DATABASE_URL and RABBITMQ_URL');

const log = pino();
// Without these timeouts, a silent server would hold a connection, and with it `pool.end()`, for ever.
const pool = new pg.Pool({ connectionString: DATABASE_URL, connectionTimeoutMillis: 5000, query_timeout: 5000 });
// If its connection is lost, a client in use fails its query. Without a listener it would also end the process.
pool.on('connect', (client) => client.on('error', () => {}));

const broker = new Broker([RABBITMQ_URL]);
const outbox = postgresOutbox(pool, broker, invoices);
await outbox.started;
await pool.query('create table if not exists invoices (id text primary key, cents bigint, iban text, booked boolean)');

const consumer = subscribe(broker, invoices, 'invoices.books', async ({ data: { id } }) => {
  // An event can come twice. The second update finds no row.
  const { rowCount } = await pool.query('update invoices set booked = true where id = $1 and not booked', [id]);
  if (rowCount > 0) log.info({ id }, 'Booked the invoice');
});

const app = express().use(express.json());
app.post('/invoices', async (request, response) => {
  const { id, cents, iban } = request.body ?? {};
  if (!invoices.events['invoice.issued'].safeParse({ id, cents }).success) {
    return response.status(400).json({ error: 'Give an id as text, and cents as a whole number' });
  }
  const client = await pool.connect();
  try {
    await client.query('begin');
    await outbox.add(client, invoices.event('invoice.issued', { id, cents }));
    await client.query('insert into invoices values ($1, $2, $3, false)', [id, cents, iban]);
    await client.query('commit');
  } catch (error) {
    await client.query('rollback');
    if (error.code !== '23505') throw error;
    return response.status(409).json({ error: 'There is an invoice with this id' });
  } finally {
    client.release();
  }
  log.info({ id, iban }, 'Issued the invoice');
  response.status(201).json({ id });
});
const server = app.listen(PORT, HOST).on('listening', () => log.info(`Listening on ${HOST}:${PORT}`));

process.once('SIGTERM', async () => {
  await Promise.all([new Promise((resolve) => server.close(resolve)), consumer.drain()]);
  await outbox.stop();
  await broker.stop();
  await pool.end();
  await flushTelemetry();
});
