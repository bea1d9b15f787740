// Step 1, second half: tracking keeps a public copy of each shipment, and mails the receiver.
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { connect } from 'amqplib';
import express, { type NextFunction, type Request, type Response } from 'express';
import { Redis } from 'ioredis';
import { MongoClient } from 'mongodb';
import nodemailer from 'nodemailer';
import winston from 'winston';
import { z } from 'zod';

const { PORT = '3002', HOST = '127.0.0.1', SHIPPING_URL = 'http://127.0.0.1:3001' } = process.env;
const { MONGODB_URL = 'mongodb://127.0.0.1:27017/plain', RABBITMQ_URL = 'amqp://127.0.0.1:5672' } = process.env;
const { REDIS_URL = 'redis://127.0.0.1:6379', SMTP_URL = 'smtp://127.0.0.1:1025' } = process.env;

// What we need of a shipment, whether it comes in a message or from shipping's API.
const text = z.string();
const entrySchema = z.object({ status: text, occurredAt: text, location: text.optional(), note: text.optional() });
const shipmentSchema = z.object({
  number: text,
  status: text,
  carrier: text,
  receiverEmail: text,
  address: z.object({ city: text }),
  items: z.array(z.object({ quantity: z.int() })),
  history: z.array(entrySchema).min(1),
});
type Shipment = z.infer<typeof shipmentSchema>;
type Tracking = { _id: string; shipmentDetails: object; history: Shipment['history'] };

const log = winston.createLogger({ transports: [new winston.transports.Console()] });
const mongo = await MongoClient.connect(MONGODB_URL);
const trackings = mongo.db().collection<Tracking>('plain_trackings');
const redis = new Redis(REDIS_URL, { keyPrefix: 'plain:tracking:' });
const mailer = nodemailer.createTransport(SMTP_URL);

// A message can come twice, or late. `$addToSet` adds only the entries that are new, where `$push` would repeat them.
async function store({ number, carrier, address, items, history }: Shipment): Promise<void> {
  const itemCount = items.reduce((sum, item) => sum + item.quantity, 0);
  const shipmentDetails = { carrier, city: address.city, itemCount };
  const change = { $set: { shipmentDetails }, $addToSet: { history: { $each: history } } };
  await trackings.updateOne({ _id: number }, change, { upsert: true });
}

// Gives the JSON that a look-up answers with.
async function read(number: string): Promise<string | undefined> {
  const tracking = await trackings.findOne({ _id: number });
  if (!tracking) return undefined;
  const { shipmentDetails, history } = tracking;
  return JSON.stringify({ number, status: history.at(-1)?.status, shipmentDetails, historyItems: history });
}

// nodemailer has no instrumentation, so we make this one span by hand. A span that never ends is never sent.
async function mail({ number, status, receiverEmail }: Shipment): Promise<void> {
  const subject = `Your shipment ${number} is ${status}`;
  await trace.getTracer('tracking').startActiveSpan('smtp send', { kind: SpanKind.CLIENT }, async (span) => {
    try {
      await mailer.sendMail({ from: 'tracking@example.com', to: receiverEmail, subject, text: subject });
      log.info('Sent a mail', { number, status });
    } catch (error) {
      span.setStatus({ code: SpanStatusCode.ERROR });
      // A refusal often quotes the address, which must not get into a log.
      throw new Error(String(error).replaceAll(receiverEmail, 'receiver'));
    } finally {
      span.end();
    }
  });
}

const broker = await connect(RABBITMQ_URL);
broker.on('close', (cause) => {
  throw new Error('Lost RabbitMQ, and nothing here reconnects', { cause });
});
const channel = await broker.createChannel();
await channel.assertExchange('plain.shipments', 'topic');
await channel.assertQueue('plain.tracking');
await channel.bindQueue('plain.tracking', 'plain.shipments', 'shipment.*');
await channel.prefetch(1);

// The instrumentation reads `traceparent`, and runs this in a span of the sender's trace. An ack or reject ends it.
await channel.consume('plain.tracking', async (message) => {
  if (!message) return;
  try {
    const shipment = shipmentSchema.parse(JSON.parse(message.content.toString()));
    await store(shipment);
    const json = await read(shipment.number);
    if (json) await redis.set(shipment.number, json, 'EX', 60);
    log.info('Tracked a shipment', { number: shipment.number, status: shipment.status });
    if (message.fields.routingKey === 'shipment.status-updated') await mail(shipment);
    channel.ack(message);
  } catch (error) {
    // amqplib does not catch what this function throws, so the process would end. `false` means "do not requeue".
    log.error('Dropped a message', { reason: String(error) });
    channel.reject(message, false);
  }
});

// Asks Redis, then MongoDB, then shipping (cache-aside). `fetch` passes the trace on in a `traceparent` header.
async function lookUp(number: string): Promise<string | undefined> {
  const cached = await redis.get(number);
  if (cached) return cached;

  let json = await read(number);
  if (!json) {
    const reply = await fetch(`${SHIPPING_URL}/api/shipments/${number}`, { signal: AbortSignal.timeout(5000) });
    if (reply.status === 404) return undefined;
    await store(shipmentSchema.parse(await reply.json()));
    json = await read(number);
  }
  // NX leaves the key alone if a message has filled it in the meantime.
  if (json) await redis.set(number, json, 'EX', 60, 'NX');
  return json;
}

const app = express();
app.get('/api/tracking/:number', async (request, response) => {
  const { number } = request.params;
  if (!/^\d{1,18}$/.test(number)) return response.status(400).json({ detail: 'A number has at most 18 digits.' });
  const json = await lookUp(number);
  log.info('Looked up a shipment', { number, found: json !== undefined });
  if (!json) return response.status(404).json({ detail: 'There is no such shipment.' });
  response.type('json').send(json);
});

app.use((error: Error & { status?: number }, _request: Request, response: Response, _next: NextFunction) => {
  if (error.status) return response.status(error.status).json({ detail: error.message });
  log.error('A request failed', { reason: error.message });
  response.status(500).json({ detail: 'The request failed.' });
});

const server = app.listen(Number(PORT), HOST, (error) => {
  if (error) throw error;
  log.info('Listening', { address: server.address() });
});

// What this step still gets wrong:
// - A crash between shipping's write and its publish loses the event. Step 2 and Waybill's shared/outbox/ fix that.
// - A message that fails is dropped, and its mail with it. Step 3 and shared/messaging/ retry it.
// - A slow mail holds up all messages, and a lost broker ends the process. shared/messaging/ handles both.
// - A message that comes twice is mailed twice. services/tracking/mail/mail-ledger.ts remembers what was sent.
// - An error's text can put a caller's data into the trace. shared/telemetry/ redacts it.
