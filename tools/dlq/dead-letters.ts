// Reads dead letters without acknowledging them: whatever we do not settle goes back when the connection ends,
// however it ends.
import { hash } from 'node:crypto';
import type { ChannelModel, ConfirmChannel, GetMessage } from 'amqplib';
import { shipments } from '../../shared/contracts/events.ts';
import { resyncs } from '../../shared/contracts/resync.ts';
import { attemptsOf, copyOf, HEADER } from '../../shared/messaging/copy.ts';
import { open } from '../../shared/messaging/decode.ts';
import { openConnection } from '../../shared/messaging/connection.ts';
import { deadQueue, declareQueue, workQueue } from '../../shared/messaging/topology.ts';
import { atMost, within } from '../../shared/async/deadline.ts';
import { describeError } from '../../shared/telemetry/errors.ts';

const DEADLINE_MS = 10_000;
const CLOSE_MS = 2000;
export const KNOWN_QUEUES: string[] = [shipments, resyncs].flatMap(({ subscriptions }) => Object.keys(subscriptions));

export interface Summary {
  id: string;
  queue: string;
  event?: string;
  subject?: string;
  /** The subject again, if the event is about a shipment. */
  shipment?: string;
  attempts: number;
  error?: string;
  deadAt?: string;
  traceId?: string;
}

export interface DeadLetter {
  summary: Summary;
  message: GetMessage;
  /** Sends it to the one subscription that failed, with fresh attempts and its original trace. */
  replay(): Promise<void>;
  drop(): void;
}

/** Each dead letter that is there now, so that one which dies again is not met a second time. */
export async function* deadLetters(urls: string[], queues: string[]): AsyncGenerator<DeadLetter> {
  const socket = new AbortController();
  const { connection, channel } = await openChannel(urls, socket.signal);
  try {
    // All names first, so that a misspelt one stops a replay before it has begun.
    for (const queue of queues) if (!KNOWN_QUEUES.includes(queue)) await mustExist(channel, deadQueue(queue).name);
    for (const queue of queues) {
      const dead = deadQueue(queue);
      for (let left = await inTime(declareQueue(channel, dead)); left > 0; left--) {
        const message = await inTime(channel.get(dead.name));
        if (!message) break;
        const drop = (): void => channel.ack(message);
        // A crash between the send and the ack leaves it in both queues. That is safe, because handlers are idempotent.
        const replay = (): Promise<void> => inTime(sendBack(channel, queue, message)).then(drop);
        yield { summary: summaryOf(queue, message), message, replay, drop };
      }
    }
    await inTime(channel.close());
  } finally {
    // A connection that is only cut makes the broker log a warning.
    await atMost(CLOSE_MS, connection.close());
    socket.abort();
  }
}

async function openChannel(
  urls: string[],
  signal: AbortSignal,
): Promise<{ connection: ChannelModel; channel: ConfirmChannel }> {
  let failure: unknown;
  for (const url of urls) {
    try {
      const connection = await openConnection(url, 'waybill dlq', signal);
      // Pending calls reject with the same error, so these listeners only keep the event from crashing the process.
      connection.on('error', () => {});
      return { connection, channel: (await inTime(connection.createConfirmChannel())).on('error', () => {}) };
    } catch (error) {
      failure = error;
    }
  }
  throw new Error(`RabbitMQ cannot be reached (${describeError(failure)}). Start the stack, or set RABBITMQ_URL.`);
}

async function mustExist(channel: ConfirmChannel, name: string): Promise<void> {
  await inTime(channel.checkQueue(name)).catch((cause: unknown) => {
    throw new Error(`Found no queue ${name}. Give --queue the name of a subscription, such as tracking.mail.`, {
      cause,
    });
  });
}

async function sendBack(channel: ConfirmChannel, queue: string, message: GetMessage): Promise<void> {
  const cleared = { [HEADER.attempts]: undefined, [HEADER.error]: undefined, [HEADER.deadAt]: undefined };
  const { content, options } = copyOf(message, { ...cleared, [HEADER.replayed]: true });
  await declareQueue(channel, workQueue(queue));
  channel.sendToQueue(queue, content, { ...options, persistent: true });
  await channel.waitForConfirms();
}

function summaryOf(queue: string, message: GetMessage): Summary {
  const { messageId } = message.properties;
  const { headers } = open(message);
  const text = (name: string): string | undefined => (typeof headers[name] === 'string' ? headers[name] : undefined);
  // One that RabbitMQ itself gave up on has the broker's headers instead of ours.
  const [death] = message.properties.headers?.['x-death'] ?? [];
  return {
    id: messageId ?? hash('sha256', message.content).slice(0, 16),
    queue,
    event: text('cloudEvents_type'),
    subject: text('cloudEvents_subject'),
    shipment:
      KNOWN_QUEUES.includes(queue) || text('cloudEvents_type')?.startsWith('shipment.')
        ? text('cloudEvents_subject')
        : undefined,
    attempts: attemptsOf(message),
    error: death ? `RabbitMQ: ${death.reason}` : text(HEADER.error),
    deadAt: death ? new Date(death.time.value * 1000).toISOString() : text(HEADER.deadAt),
    traceId: traceIdIn(text('traceparent')?.slice(3) ?? text('b3') ?? text('x-b3-traceid')),
  };
}

/** B3 may give only the lower half of an id. */
function traceIdIn(header: string = ''): string | undefined {
  return /^([0-9a-f]{16}){1,2}\b/.exec(header)?.[0].padStart(32, '0');
}

function inTime<T>(work: Promise<T>): Promise<T> {
  return within(DEADLINE_MS, 'RabbitMQ', work);
}
