// The mistakes of docs/patterns.md, on the stock SDK. Each runs in a span with its name.
import { trace } from '@opentelemetry/api';
import { OpenTelemetryTransportV3 } from '@opentelemetry/winston-transport';
import { connect } from 'amqplib';
import winston from 'winston';

const broker = await connect(process.env.RABBITMQ_URL);
const channel = await broker.createConfirmChannel();
const body = Buffer.from('{}');

function request(name, work) {
  return trace.getTracer('test').startActiveSpan(name, async (span) => {
    await work();
    span.end();
  });
}

/** Acknowledges nothing itself. Resolves once `handle` has been called `count` times. */
async function consume(queue, count, handle) {
  const { promise, resolve } = Promise.withResolvers();
  let calls = 0;
  await channel.consume(queue, (message) => {
    handle(message, ++calls);
    if (calls === count) resolve();
  });
  return promise;
}

for (const queue of ['requeued', 'dead', 'replayed', 'timed']) await channel.assertQueue(queue);

await request('requeue', () => channel.sendToQueue('requeued', body));
await consume('requeued', 3, (message, call) => (call < 3 ? channel.nack(message) : channel.ack(message)));

await request('replay', () => channel.sendToQueue('dead', body));
await channel.waitForConfirms();
const dead = await channel.get('dead', { noAck: true });
channel.sendToQueue('replayed', dead.content, { headers: dead.properties.headers });
await consume('replayed', 1, (message) => channel.ack(message));

const waiting = [];
let timer;
for (const name of ['starts the timer', 'uses the timer']) {
  await request(name, () => {
    waiting.push(body);
    timer ??= setInterval(() => waiting.splice(0).forEach((event) => channel.sendToQueue('timed', event)), 10);
  });
}
await consume('timed', 2, (message) => channel.ack(message));
clearInterval(timer);

const log = winston.createLogger({ transports: [new OpenTelemetryTransportV3()] });
await request('own transport', () => log.info('Once'));

await channel.close();
await broker.close();
