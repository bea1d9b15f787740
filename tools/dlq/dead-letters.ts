// Reads dead letters without acknowledging them: whatever we do not settle goes back when the connection ends,
// however it ends. It fetches and does not consume, because an auto-delete queue is deleted when its consumer leaves.
import type { ChannelModel, ConfirmChannel, GetMessage, Message } from 'amqplib';
import { atMost, within } from '../../shared/async/deadline.ts';
import { openConnection } from '../../shared/messaging/connection.ts';
import { copyOf, HEADER } from '../../shared/messaging/copy.ts';
import { deadQueue, declareQueue, workQueue } from '../../shared/messaging/topology.ts';
import { describeError } from '../../shared/telemetry/errors.ts';
import { KNOWN_QUEUES, type Source, type Summary, summaryOf } from './summary.ts';

const DEADLINE_MS = 10_000;
const CLOSE_MS = 2000;
/** A replay starts anew: with all its attempts, and with all its patience. */
const CLEARED = [HEADER.attempts, HEADER.error, HEADER.deadAt, HEADER.putOffAt];

export interface DeadLetter {
  source: Source;
  summary: Summary;
  message: GetMessage;
}

export class DeadLetters {
  readonly #connection: ChannelModel;
  readonly #channel: ConfirmChannel;
  readonly #socket: AbortController;
  /** The queues that a replay did not find. */
  readonly #gone = new Set<string>();
  readonly #declared = new Set<string>();
  #failure?: Error;

  static async connect(urls: string[]): Promise<DeadLetters> {
    let failure: unknown;
    for (const url of urls) {
      const socket = new AbortController();
      try {
        const connection = await openConnection(url, 'waybill dlq', socket.signal);
        // Until the constructor listens, this keeps the event from crashing the process.
        connection.on('error', () => {});
        return new DeadLetters(connection, await inTime(connection.createConfirmChannel()), socket);
      } catch (error) {
        socket.abort();
        failure = error;
      }
    }
    throw new Error(`RabbitMQ cannot be reached (${describeError(failure)}). Start the stack, or set RABBITMQ_URL.`);
  }

  private constructor(connection: ChannelModel, channel: ConfirmChannel, socket: AbortController) {
    const onError = (error: Error): void => void (this.#failure ??= error);
    this.#connection = connection.on('error', onError);
    this.#channel = channel
      .on('error', onError)
      .on('return', ({ fields }: Message) => this.#gone.add(fields.routingKey));
    this.#socket = socket;
  }

  /** Why the broker ended the channel. Calls after that say only that it is closed. */
  get failure(): Error | undefined {
    return this.#failure;
  }

  /** Only tracking's own queues are ever declared. */
  async mustExist({ name, subscription }: Source): Promise<void> {
    const isOurs = subscription && KNOWN_QUEUES.includes(subscription);
    const asking = isOurs ? declareQueue(this.#channel, deadQueue(subscription)) : this.#channel.checkQueue(name);
    await inTime<unknown>(asking).catch((error: Error & { code?: number }) => {
      if (error.code === 403 && isOurs) {
        throw (this.#failure = new Error(`This user may not use ${name}. Name your own queue with --queue or --from.`));
      }
      if (error.code !== 404) throw error;
      const hint = subscription
        ? 'Give --queue the name of a subscription, such as tracking.mail, or --from that of any dead-letter queue.'
        : 'Check its name, and the vhost in RABBITMQ_URL.';
      throw (this.#failure = new Error(`Found no queue ${name}. ${hint}`));
    });
  }

  /** Each dead letter that is there now, so that one which dies again is not met a second time. */
  async *read(source: Source): AsyncGenerator<DeadLetter> {
    // The first message says how many are behind it. A quorum queue's own count is 0 for a while after a restart.
    for (let taken = 0, total = 1; taken < total; taken++) {
      const message = await inTime(this.#channel.get(source.name));
      if (!message) return;
      if (taken === 0) total += message.fields.messageCount;
      yield { source, summary: summaryOf(source, message), message };
    }
  }

  /** Sends it to the one queue that failed, in its original trace. If it has to stay, this gives the reason. */
  async replay(letter: DeadLetter): Promise<string | undefined> {
    const { queue } = letter.summary;
    if (!queue) return 'it has no x-death header that says which queue it came from';
    if (letter.source.subscription && KNOWN_QUEUES.includes(queue) && !this.#declared.has(queue)) {
      await inTime(declareQueue(this.#channel, workQueue(queue)));
      this.#declared.add(queue);
    }
    const refusal = await inTime(this.#send(queue, letter.message));
    if (this.#failure) throw this.#failure;
    // RabbitMQ returns a message that reached no queue before it confirms it.
    if (this.#gone.has(queue)) return `its queue ${queue} does not exist`;
    if (refusal) return `it could not be sent to ${queue} (${refusal.message})`;
    // A crash between the send and the ack leaves it in both queues. That is safe, because handlers are idempotent.
    this.drop(letter);
    return undefined;
  }

  drop({ message }: DeadLetter): void {
    this.#channel.ack(message);
  }

  /** Gives back the rest. RabbitMQ 4.3 counts a closed channel toward a queue's delivery limit, and a nack not. */
  async finish(): Promise<void> {
    this.#channel.nackAll(true);
    await inTime(this.#channel.close());
  }

  async close(): Promise<void> {
    // A connection that is only cut makes the broker log a warning.
    await atMost(CLOSE_MS, this.#connection.close());
    this.#socket.abort();
  }

  /** Gives the error if the message was not taken, or could not be encoded. */
  #send(queue: string, message: Message): Promise<Error | null> {
    const cleared = Object.fromEntries(CLEARED.map((name) => [name, undefined]));
    const { content, options } = copyOf(message, { ...cleared, [HEADER.replayed]: true });
    return new Promise<Error | null>((resolve) => {
      this.#channel.sendToQueue(queue, content, { ...options, persistent: true, mandatory: true }, resolve);
    }).catch((error: Error) => error);
  }
}

function inTime<T>(work: Promise<T>): Promise<T> {
  return within(DEADLINE_MS, 'RabbitMQ', work);
}
