// Declares topics and queues, or checks that they exist. The broker answers a bad declaration by closing its channel,
// so each has a channel of its own, and fails alone.
import type { Channel } from 'amqplib';
import { within } from '../async/deadline.ts';
import { KeyedQueue } from '../async/keyed-queue.ts';
import { StartError } from '../health/part.ts';
import { codeOf, isPreconditionFailure, REPLY, SET_UP_MS, type Session } from './connection.ts';
import { CONFIRM_MS } from './sender.ts';
import type { Topic } from './topic.ts';
import { declareQueue, declareTopology, type Queue } from './topology.ts';

export class Declarations {
  /** RabbitMQ can refuse two first declarations of a quorum queue that overlap. */
  readonly #turns = new KeyedQueue();
  readonly #made = new WeakMap<Session, Map<Topic, Promise<void>>>();

  async topic(session: Session, topic: Topic, more: Queue[] = []): Promise<void> {
    try {
      if (topic.declare === false) await checkTopology(session, topic);
      else await this.#turns.run('', () => alone(session, (channel) => declareTopology(channel, topic)));
    } catch (error) {
      throw explained(`The topic ${topic.name}`, error, topic.declare !== false);
    }
    for (const queue of more) await this.queue(session, queue, SET_UP_MS);
  }

  /** Once for each connection. After a failure, the next call tries again. */
  once(session: Session, topic: Topic): Promise<void> {
    const made = this.#made.get(session) ?? new Map<Topic, Promise<void>>();
    if (made.has(topic)) return made.get(topic)!;
    const making = this.topic(session, topic);
    this.#made.set(session, made.set(topic, making));
    making.catch(() => made.delete(topic));
    return making;
  }

  async queue(session: Session, queue: Queue, ms: number = CONFIRM_MS): Promise<void> {
    const declare = (channel: Channel): Promise<unknown> => declareQueue(channel, queue);
    try {
      await this.#turns.run(queue.name, () => alone(session, declare, ms));
    } catch (error) {
      // Any queue can hold dead letters, so one that others have given this name is used as it is.
      if (isPreconditionFailure(error) && queue.name.endsWith('.dead')) return;
      throw explained(`The kit's own queue ${queue.name}`, error);
    }
  }
}

/** A `StartError` if the broker is up and has said no. Any other error stays as it is. */
export function explained(what: string, error: unknown, mayBeTheirs: boolean = false): unknown {
  if (!(error instanceof Error)) return error;
  const hint = mayBeTheirs ? ". If that is someone else's, give the topic declare: false" : '';
  const mistake = (verdict: string): Error => new StartError(`${what} ${verdict}. ${error.message}${hint}`);
  const code = codeOf(error);
  if (code === REPLY.preconditionFailed || code === REPLY.locked)
    return mistake('clashes with what RabbitMQ already has');
  if (code === REPLY.accessRefused) return mistake('needs a permission that the user lacks');
  // A queue whose node is down is not found either, but in other words.
  const isMissing = !mayBeTheirs && code === REPLY.notFound && / no (exchange|queue) '/.test(error.message);
  return isMissing ? mistake('needs something that RabbitMQ does not have') : error;
}

async function checkTopology(session: Session, { name, subscriptions }: Topic): Promise<void> {
  // Newer brokers let only some users ask, and none may ask about the default exchange. Using it then tells.
  const check = (ask: (channel: Channel) => Promise<unknown>): Promise<void> =>
    alone(session, ask).catch((error: unknown) => {
      if (codeOf(error) !== REPLY.accessRefused) throw error;
    });
  await check((channel) => channel.checkExchange(name));
  for (const queue of Object.keys(subscriptions)) await check((channel) => channel.checkQueue(queue));
}

/** It has a deadline, because others wait for their turn behind it. */
async function alone(
  { connection }: Session,
  work: (channel: Channel) => Promise<unknown>,
  ms: number = SET_UP_MS,
): Promise<void> {
  const run = async (): Promise<void> => {
    // The call that fails rejects with the same error.
    const channel = (await connection.createChannel()).on('error', () => {});
    await work(channel);
    await channel.close();
  };
  await within(ms, 'Declaring the queues', run());
}
