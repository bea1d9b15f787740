import type { Channel } from 'amqplib';
import type { Topic } from './topic.ts';

export interface Queue {
  name: string;
  arguments: Record<string, unknown>;
}

/** Attempts are counted in our own header. This only stops a message that kills its consumer each time. */
const DELIVERY_LIMIT = 100;

/** Dead-lettering to `target` is at-least-once only if both the strategy and the overflow have these values. */
function deadLettersTo(target: string): Record<string, unknown> {
  return {
    'x-dead-letter-exchange': '',
    'x-dead-letter-routing-key': target,
    'x-dead-letter-strategy': 'at-least-once',
    'x-overflow': 'reject-publish',
  };
}

export function deadQueue(queue: string): Queue {
  // Each `dlq list` counts as a delivery, and RabbitMQ 4 drops a message after 20 unless told otherwise.
  return { name: `${queue}.dead`, arguments: { 'x-delivery-limit': 2 ** 31 - 1 } };
}

/** One queue for each delay, because a message expires only at the head of its queue. */
export function retryQueue(queue: string, delayMs: number): Queue {
  return { name: `${queue}.retry.${delayMs}`, arguments: { 'x-message-ttl': delayMs, ...deadLettersTo(queue) } };
}

export function workQueue(queue: string): Queue {
  return { name: queue, arguments: { 'x-delivery-limit': DELIVERY_LIMIT, ...deadLettersTo(deadQueue(queue).name) } };
}

export async function declareQueue(channel: Channel, queue: Queue): Promise<number> {
  const options = { durable: true, arguments: { 'x-queue-type': 'quorum', ...queue.arguments } };
  return (await channel.assertQueue(queue.name, options)).messageCount;
}

export async function declareTopology(channel: Channel, { name, subscriptions }: Topic): Promise<void> {
  // What may clash comes first, so that a clash leaves no queue of ours behind.
  await channel.assertExchange(name, 'topic', { durable: true });
  for (const queue of Object.keys(subscriptions)) {
    await declareQueue(channel, workQueue(queue));
    await declareQueue(channel, deadQueue(queue));
  }
  for (const [queue, events] of Object.entries(subscriptions)) {
    for (const type of events) await channel.bindQueue(queue, name, type);
  }
}
