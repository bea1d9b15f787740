// Step 1, first half: shipping stores each change, and publishes it. It needs no code for tracing.
import { randomInt } from 'node:crypto';
import { connect } from 'amqplib';
import express, { type NextFunction, type Request, type Response } from 'express';
import { MongoClient, MongoServerError } from 'mongodb';
import winston from 'winston';
import { z } from 'zod';

const { PORT = '3001', HOST = '127.0.0.1' } = process.env;
const { MONGODB_URL = 'mongodb://127.0.0.1:27017/plain', RABBITMQ_URL = 'amqp://127.0.0.1:5672' } = process.env;

const text = z.string().trim().min(1).max(1000);
const orderSchema = z.object({
  orderId: text,
  address: z.object({ street: text, city: text, zip: z.string().default('') }),
  carrier: text,
  trackingCode: text.optional(),
  receiverEmail: z.email().max(254),
  items: z.array(z.object({ product: text, quantity: z.int().min(1) })).min(1),
});
const updateSchema = z.object({
  status: z.enum(['Created', 'Processing', 'Dispatched', 'InTransit', 'WaitingCustomer', 'Delivered', 'Cancelled']),
  location: text.optional(),
  note: text.optional(),
  trackingCode: text.optional(),
});
type Entry = { status: string; occurredAt: string; location?: string; note?: string };
type Shipment = z.infer<typeof orderSchema> & { number: string; status: string; history: Entry[] };

// Keep a line's text fixed and put its values into fields, so that you can search by both.
// Add no OpenTelemetry transport: the instrumentation adds one, and a second would send each line twice.
const log = winston.createLogger({ transports: [new winston.transports.Console()] });

const mongo = await MongoClient.connect(MONGODB_URL, { ignoreUndefined: true });
const shipments = mongo.db().collection<Shipment>('plain_shipments');
await shipments.createIndex({ number: 1 }, { unique: true });
await shipments.createIndex({ orderId: 1 }, { unique: true });

const broker = await connect(RABBITMQ_URL);
broker.on('close', (cause) => {
  throw new Error('Lost RabbitMQ, and nothing here reconnects', { cause });
});
const channel = await broker.createConfirmChannel();
await channel.assertExchange('plain.shipments', 'topic');

// The instrumentation writes the active span into the message's `traceparent` header. That is all that tracking needs.
async function publish(type: string, shipment: Shipment): Promise<void> {
  channel.publish('plain.shipments', type, Buffer.from(JSON.stringify(shipment)), { persistent: true });
  await channel.waitForConfirms();
}

// Seven random digits and a check digit, as in an EAN-8 bar code.
function newNumber(): string {
  const digits = Array.from({ length: 7 }, () => randomInt(10));
  const sum = digits.reduce((total, digit, place) => total + digit * (place % 2 === 0 ? 3 : 1), 0);
  return digits.join('') + ((10 - (sum % 10)) % 10);
}

const app = express();
app.use(express.json());

app.post('/api/shipments', async (request, response) => {
  const order = orderSchema.parse(request.body);
  const existing = await shipments.findOne({ orderId: order.orderId });
  if (existing) return response.status(409).json({ detail: 'Already shipped.', shipmentNumber: existing.number });

  const number = newNumber();
  const history = [{ status: 'Created', occurredAt: new Date().toISOString() }];
  const shipment = { ...order, number, status: 'Created', history };
  await shipments.insertOne(shipment);
  log.info('Created a shipment', { number });
  await publish('shipment.created', shipment);
  response.status(201).location(`/api/shipments/${number}`).json({ shipmentNumber: number });
});

app.post('/api/shipments/update-status/:number', async (request, response) => {
  const { status, location, note, trackingCode } = updateSchema.parse(request.body);
  const { number } = request.params;
  const before = await shipments.findOne({ number });
  if (!before) return response.status(404).json({ detail: 'There is no such shipment.' });
  if (status === 'Created') return response.status(409).json({ detail: 'A shipment cannot return to Created.' });
  const last = before.history.at(-1);
  const isRepeat = status === last?.status && location === last.location && note === last.note;
  if (isRepeat) {
    if (trackingCode) await shipments.updateOne({ number }, { $set: { trackingCode } });
    return response.sendStatus(204);
  }

  const entry = { status, occurredAt: new Date().toISOString(), location, note };
  const change = { $set: { status, trackingCode }, $push: { history: entry } };
  const unlessFinal = { number, status: { $nin: ['Delivered', 'Cancelled'] } };
  const shipment = await shipments.findOneAndUpdate(unlessFinal, change, { returnDocument: 'after' });
  if (!shipment) return response.status(409).json({ detail: 'The shipment is delivered or cancelled.' });
  log.info('Updated a shipment', { number, status });
  await publish('shipment.status-updated', shipment);
  response.sendStatus(204);
});

app.get('/api/shipments/:number', async (request, response) => {
  const { number } = request.params;
  const shipment = await shipments.findOne({ number }, { projection: { _id: 0 } });
  log.info('Looked for a shipment', { number, found: shipment !== null });
  if (!shipment) return response.status(404).json({ detail: 'There is no such shipment.' });
  const history = shipment.history.map((entry, index) => ({ version: index + 1, ...entry }));
  response.json({ ...shipment, tenantId: 'default', version: history.length, history });
});

// Express brings here whatever a route throws. Its own errors, such as that for malformed JSON, have a status.
app.use((error: Error & { status?: number }, _request: Request, response: Response, _next: NextFunction) => {
  if (error instanceof z.ZodError) return response.status(400).json({ detail: z.prettifyError(error) });
  if (error.status) return response.status(error.status).json({ detail: error.message });
  const isDuplicate = error instanceof MongoServerError && error.code === 11000;
  if (isDuplicate) return response.status(409).json({ detail: 'The order or the number was just taken. Try again.' });
  log.error('A request failed', { reason: error.message });
  response.status(500).json({ detail: 'The request failed.' });
});

const server = app.listen(Number(PORT), HOST, (error) => {
  if (error) throw error;
  log.info('Listening', { address: server.address() });
});
