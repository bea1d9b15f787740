// Publishes on the channels of one connection, so that a message which the broker refuses fails alone.
import type { ConfirmChannel, Message as Returned, Options } from 'amqplib';
import { within } from '../async/deadline.ts';
import { KeyedQueue } from '../async/keyed-queue.ts';
import { frameBytes } from './amqplib-internals.ts';
import { codeOf, isPreconditionFailure, REPLY, type Session } from './connection.ts';
import { QueueFull, Refused, Unrouted } from './refusal.ts';

export const CONFIRM_MS = 4000;
const USUAL_FRAME_BYTES = 131_072;
const FRAME_MARGIN_BYTES = 100;

type Message = [exchange: string, routingKey: string, content: Buffer, options: Options.Publish];

interface Lane {
  channel: Promise<ConfirmChannel>;
  unconfirmed: Set<{ name: string; isReturned?: boolean }>;
  /** Why the broker closed the channel, if a message was the cause. */
  refusal?: Refused;
}

export class Sender {
  readonly #session: Session;
  readonly #trials = new KeyedQueue();
  /** One for each exchange, because a missing exchange closes the channel. */
  readonly #shared = new Map<string, Lane>();
  /** The broker is known to take a body of this size. It does not tell its limit. */
  #provenBytes = 1024;

  constructor(session: Session) {
    this.#session = session;
  }

  async send(...message: Message): Promise<void> {
    const [exchange, , content, options] = message;
    // Headers that exceed a frame end the connection. amqplib refuses those over 64 KiB, so only a small frame is at risk.
    const frameMax = frameBytes(this.#session.connection);
    if (frameMax < USUAL_FRAME_BYTES && Buffer.byteLength(JSON.stringify(options)) > frameMax - FRAME_MARGIN_BYTES) {
      throw new Refused('The headers of the message are too long');
    }

    // A body that is too large closes its channel, so the largest so far gets a channel to itself.
    const isUnproven = (): boolean => content.length > this.#provenBytes;
    const sendAlone = async (): Promise<boolean> => {
      await this.#sendOn(this.#open(), message);
      this.#provenBytes = content.length;
      return true;
    };
    if (isUnproven() && (await this.#trials.run('size', async () => isUnproven() && sendAlone()))) return;
    if (!this.#shared.has(exchange)) this.#shared.set(exchange, this.#open());
    await this.#sendOn(this.#shared.get(exchange)!, message);
  }

  #open(): Lane {
    const { connection, ended, end } = this.#session;
    ended.throwIfAborted();
    const lane: Lane = { channel: connection.createConfirmChannel(), unconfirmed: new Set() };
    const onError = (error: Error): void => {
      const code = codeOf(error);
      if (code === REPLY.notFound || code === REPLY.accessRefused) lane.refusal = new Unrouted(error.message);
      else if (isPreconditionFailure(error)) lane.refusal = new Refused(error.message);
      else end(error);
    };
    // RabbitMQ returns a message that reached no queue, and then still confirms it.
    const onReturn = ({ fields, properties }: Returned): void => {
      const name = nameOf(fields.routingKey, properties);
      for (const one of lane.unconfirmed) one.isReturned ||= one.name === name;
    };
    lane.channel.then((channel) => channel.on('error', onError).on('return', onReturn), end);
    return lane;
  }

  async #sendOn(lane: Lane, message: Message): Promise<void> {
    const [exchange, routingKey, , options] = message;
    const sent = { name: nameOf(routingKey, options), isReturned: false };
    const isShared = (): boolean => this.#shared.get(exchange) === lane;
    lane.unconfirmed.add(sent);
    try {
      await within(CONFIRM_MS, 'The confirm', confirmed(lane.channel, message));
      this.#session.ended.throwIfAborted();
    } catch (error) {
      // A channel first used while a queue has no leader goes on refusing after the election. Only a new one helps.
      if (isShared()) this.#shared.delete(exchange);
      throw lane.refusal ?? this.#session.ended.reason ?? error;
    } finally {
      lane.unconfirmed.delete(sent);
      // The close fails only if the channel is closed already.
      if (lane.unconfirmed.size === 0 && !isShared()) lane.channel.then((one) => one.close()).catch(() => {});
    }
    if (sent.isReturned)
      throw new Unrouted(`The message reached no queue from the exchange ${exchange} with the key ${routingKey}`);
  }
}

/** The same for a message as it was sent and as it comes back, which has been through UTF-8. */
function nameOf(routingKey: string, { messageId }: { messageId?: string }): string {
  return `${routingKey} ${messageId}`.toWellFormed();
}

async function confirmed(opening: Promise<ConfirmChannel>, message: Message): Promise<void> {
  const channel = await opening;
  const error = await new Promise<Error | null>((resolve) => {
    try {
      channel.publish(...message, resolve);
    } catch (cause) {
      // Unless the channel has closed, amqplib could not encode this message.
      throw (cause as Error).name === 'IllegalOperationError'
        ? cause
        : new Refused('The headers of the message are too long, or not valid', { cause });
    }
  });
  if (error?.message === 'message nacked') throw new QueueFull([]);
  if (error) throw error;
}
