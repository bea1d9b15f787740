// Step 3: a retry and a dead letter, with every attempt in the one trace.
//   node --import ./telemetry.ts retry.ts
// Step 1 drops a message that fails. To requeue it is no better: it comes straight back, without end. Here a copy waits
// in a delay queue and then returns. After the last attempt it goes to a dead-letter queue, for a person to look at.
import { setTimeout as sleep } from 'node:timers/promises';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import { connect, type ConsumeMessage } from 'amqplib';
import winston from 'winston';

const { RABBITMQ_URL = 'amqp://127.0.0.1:5672' } = process.env;
const QUEUE = 'plain.mail';
const DELAY_QUEUE = 'plain.mail.delay';
const DEAD_QUEUE = 'plain.mail.dead';
const MAX_ATTEMPTS = 3;

const log = winston.createLogger({ transports: [new winston.transports.Console()] });
const tracer = trace.getTracer('retry');
const broker = await connect(RABBITMQ_URL);
const channel = await broker.createConfirmChannel();

await channel.assertQueue(QUEUE);
await channel.assertQueue(DEAD_QUEUE);
// Nothing consumes this queue. When a message has been in it for 500 ms, RabbitMQ moves it back, with its headers.
// A message only expires at the head of its queue, so a second delay would need a second queue.
await channel.assertQueue(DELAY_QUEUE, { messageTtl: 500, deadLetterExchange: '', deadLetterRoutingKey: QUEUE });

// The work. It stands for a mail server with one mailbox that is busy at first, and one that stays full.
async function sendMail(mailbox: string, attempt: number): Promise<void> {
  if (mailbox === 'full') throw new Error('The mailbox is full');
  if (mailbox === 'busy' && attempt === 1) throw new Error('The mailbox is busy');
}

// No line here passes the trace on. The failed attempt's span is active, so the instrumentation writes it into the
// copy's `traceparent`, and the next attempt continues from there.
async function sendCopy(queue: string, message: ConsumeMessage, attempts: number): Promise<void> {
  const headers = { ...message.properties.headers, attempts };
  channel.sendToQueue(queue, message.content, { ...message.properties, headers });
  await channel.waitForConfirms();
}

async function handle(message: ConsumeMessage): Promise<void> {
  // We count in a header of our own, because RabbitMQ's `x-death` differs between its versions.
  const attempt = Number(message.properties.headers?.attempts ?? 0) + 1;
  try {
    const { mailbox } = JSON.parse(message.content.toString());
    await sendMail(mailbox, attempt);
    log.info('Sent the mail', { attempt });
  } catch (error) {
    // The instrumentation takes an ack for a success, so mark its span as failed, before the ack ends it.
    const reason = String(error);
    trace.getActiveSpan()?.setStatus({ code: SpanStatusCode.ERROR, message: reason });
    if (attempt < MAX_ATTEMPTS) {
      log.warn('Failed, and will try again', { attempt, reason });
      await sendCopy(DELAY_QUEUE, message, attempt);
    } else {
      log.error('Gave up, and made a dead letter', { attempt, reason });
      await sendCopy(DEAD_QUEUE, message, attempt);
    }
  }
  // Only now, when the broker has confirmed the copy. A crash before this repeats the message, and never loses it.
  channel.ack(message);
}

// The rest is the demonstration. It begins with nothing left over from an earlier run.
for (const queue of [DELAY_QUEUE, QUEUE, DEAD_QUEUE]) await channel.purgeQueue(queue);

let inFlight = 0;
await channel.consume(QUEUE, async (message) => {
  if (!message) return;
  inFlight += 1;
  await handle(message);
  inFlight -= 1;
});

// This span stands for an HTTP request that leads to two mails. In a route, the instrumentation has made it for you.
await tracer.startActiveSpan('request', async (span) => {
  for (const mailbox of ['busy', 'full']) {
    channel.sendToQueue(QUEUE, Buffer.from(JSON.stringify({ mailbox })), { persistent: true });
    log.info('Asked for a mail', { mailbox });
  }
  await channel.waitForConfirms();
  span.end();
});

// The dead letter is the last thing to happen. It stays in its queue.
while (true) {
  await sleep(100);
  const { messageCount } = await channel.checkQueue(DEAD_QUEUE);
  if (messageCount > 0 && inFlight === 0) break;
}
await channel.close();
await broker.close();

// What this step still gets wrong:
// - It treats all failures alike. A body that is not JSON will never work, and an outage of the database would turn
//   every message into a dead letter. Waybill's shared/messaging/verdict.ts tells them apart.
// - A broker that crashes while it moves a message back can lose it. shared/messaging/topology.ts uses quorum queues.
// - Nothing replays a dead letter. tools/dlq/ does, in the same trace: it restores the context, as step 2 does.
