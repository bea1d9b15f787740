// Step 2: a transactional outbox, and how to keep the trace through it.
//   node --import ./telemetry.ts outbox.ts
// Step 1 stores a change and then publishes it, so a crash between the two loses the event. An outbox stores the event
// with the change, and a timer sends it later. This file does that twice: first as usual, and then with the context.
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { connect } from 'amqplib';
import { MongoClient } from 'mongodb';
import winston from 'winston';

const { MONGODB_URL = 'mongodb://127.0.0.1:27017/plain', RABBITMQ_URL = 'amqp://127.0.0.1:5672' } = process.env;
const QUEUE = 'plain.outbox';

type Outbox = { event: object; traceHeaders: Record<string, string> };
type Shipment = { _id: string; status: string; outbox?: Outbox };

const log = winston.createLogger({ transports: [new winston.transports.Console()] });
const tracer = trace.getTracer('outbox');
const mongo = await MongoClient.connect(MONGODB_URL);
const shipments = mongo.db().collection<Shipment>('plain_outbox_shipments');
const broker = await connect(RABBITMQ_URL);
const channel = await broker.createConfirmChannel();
await channel.assertQueue(QUEUE);

// The request. It publishes nothing, so it also works while the broker is away.
async function createShipment(storeContext: boolean): Promise<void> {
  const id = randomUUID();
  const traceHeaders: Record<string, string> = {};
  if (storeContext) {
    // The first half of the fix: turn the active span into text, { traceparent: '00-<trace id>-<span id>-01' }.
    propagation.inject(context.active(), traceHeaders);
  }
  // One document is written whole or not at all. In SQL, insert the event into a table in the same transaction.
  const event = { type: 'shipment.created', id };
  await shipments.insertOne({ _id: id, status: 'Created', outbox: { event, traceHeaders } });
  log.info('Stored a shipment and its event');
}

async function send(id: string, event: object): Promise<void> {
  channel.sendToQueue(QUEUE, Buffer.from(JSON.stringify(event)), { persistent: true });
  // Only remove the event once the broker has it. A crash before that sends it again, and never loses it.
  await channel.waitForConfirms();
  await shipments.updateOne({ _id: id }, { $unset: { outbox: true } });
}

// The relay. A timer runs it, outside any request, so no span is active and a publish would start a new trace.
async function relay(): Promise<void> {
  const waiting = await shipments.find({ outbox: { $exists: true } }).toArray();
  for (const { _id, outbox } of waiting) {
    if (!outbox) continue;
    // The second half of the fix: make the stored span active again. With no stored headers, this changes nothing.
    // To pass them as the message's `headers` is not enough, because the instrumentation overwrites `traceparent`.
    const requestContext = propagation.extract(ROOT_CONTEXT, outbox.traceHeaders);
    await context.with(requestContext, () => send(_id, outbox.event));
  }
}

// Start the timer when the process starts. One that a request starts would stay in that request's trace for good.
let isRunning = true;
async function runRelay(): Promise<void> {
  while (isRunning) {
    await sleep(200);
    await relay().catch((error) => log.error('The relay failed, and will try again', { reason: String(error) }));
  }
}

// The rest is the demonstration. It begins with nothing left over from an earlier run.
await shipments.deleteMany();
await channel.purgeQueue(QUEUE);
const relayStopped = runRelay();

// This consumer stands for another service.
const consumer = new EventEmitter();
await channel.consume(QUEUE, (message) => {
  if (!message) return;
  log.info('Received the event');
  channel.ack(message);
  consumer.emit('received');
});

// This span stands for an HTTP request. In a route, the instrumentation has made it for you.
async function request(name: string, storeContext: boolean): Promise<void> {
  const received = once(consumer, 'received');
  await tracer.startActiveSpan(name, async (span) => {
    await createShipment(storeContext);
    span.end();
  });
  await received;
}

await request('request that stores only the event', false); // Two traces.
await request('request that stores the context too', true); // One trace.

isRunning = false;
await relayStopped;
await channel.close();
await broker.close();
await mongo.close();

// What this step still gets wrong:
// - Two instances would both send each event, and a shipment has room for only one. Waybill's shared/outbox/ takes a
//   lease, and sends each shipment's events in order.
// - Each event waits for the timer, whose query has no index. shared/outbox/ sends at once, and sweeps by an index.
// - An event can arrive twice, so its consumer must be idempotent, as services/tracking/store/tracking-store.ts is.
