import type { Attributes } from '@opentelemetry/api';
import { within } from '../async/deadline.ts';
import { Dependency, Unavailable } from '../health/dependency.ts';
import { KeyedQueue } from '../async/keyed-queue.ts';
import { StartError } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import type { Topic } from './topic.ts';
import type { Outgoing } from './envelope.ts';
import { Connection, type ConnectionOptions, isPreconditionFailure, type Session } from './connection.ts';
import { QueueFull, Refused } from './refusal.ts';
import { CONFIRM_MS, Sender } from './sender.ts';
import { declareQueue, declareTopology, type Queue } from './topology.ts';

export { CONFIRM_MS };

/**
 * A service's connections to RabbitMQ: one to publish on, and one for each subscription, because the broker stops
 * reading a publisher's connection under an alarm, and acknowledgements must still get through.
 */
export class Broker {
  readonly dependencies: Dependency[];
  readonly started: Promise<void>;
  readonly #urls: string[];
  readonly #state = new Dependency('rabbitmq');
  readonly #connections: Connection[] = [];
  readonly #declarations = new KeyedQueue();
  readonly #published = new Set<Topic>();
  readonly #publishing: Connection;
  #sender?: Sender;
  #declared?: Promise<void>;

  constructor(urls: string[]) {
    if (!Array.isArray(urls) || urls.length === 0 || !urls.every((url) => URL.canParse(url)))
      throw new StartError('A Broker takes a list of URLs, such as [process.env.RABBITMQ_URL]. Is that set?');
    this.#urls = urls;
    this.#publishing = this.open('publisher', async (session) => {
      this.#sender = new Sender(session);
      for (const topic of this.#published) await this.declare(session, topic);
    });
    this.dependencies = [this.#state];
    this.started = this.#publishing.started;
  }

  get canPublish(): boolean {
    return this.#publishing.session !== undefined;
  }

  get server(): Attributes {
    return this.#publishing.server;
  }

  /** The topic's exchange and queues are declared on each new connection, before anything is published on it. */
  publishesTo(topic: Topic): void {
    const { session } = this.#publishing;
    if (session && !this.#published.has(topic))
      this.#declared = within(CONFIRM_MS, 'Declaring the queues', this.declare(session, topic)).catch(session.end);
    this.#published.add(topic);
  }

  open(name: string, setUp: ConnectionOptions['setUp']): Connection {
    const connection = new Connection({ urls: this.#urls, name, setUp, onChange: () => this.#updateState() });
    this.#connections.push(connection);
    return connection;
  }

  /** One at a time: RabbitMQ can refuse two first declarations of a quorum queue that overlap. */
  async declare({ channel }: Session, topic: Topic): Promise<void> {
    try {
      await this.#declarations.run('topology', () => declareTopology(channel, topic));
    } catch (error) {
      if (!isPreconditionFailure(error)) throw error;
      throw new StartError(`The topic ${topic.name} clashes with what RabbitMQ already has. ${error.message}`);
    }
  }

  /** Resolves when the broker has confirmed that a queue holds the message. It throws `Unavailable` or `Refused`. */
  async publish(
    exchange: string,
    routingKey: string,
    { content, options }: Outgoing,
    mandatory: boolean = true,
  ): Promise<void> {
    await this.#onSession(async () => {
      const sender = this.#sender!;
      await this.#declared;
      // amqplib's instrumentation would add a second span, and overwrite the trace headers with its own.
      await untraced(() => sender.send(exchange, routingKey, content, { ...options, persistent: true, mandatory }));
    });
  }

  /** Declares `queue` each time: it is rarely needed, and may have been deleted. */
  async sendTo(queue: Queue, message: Outgoing): Promise<void> {
    await this.#onSession(({ channel }) => within(CONFIRM_MS, 'Declaring the queue', declareQueue(channel, queue)));
    await this.publish('', queue.name, message);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }

  async #onSession(work: (session: Session) => Promise<unknown>): Promise<void> {
    const { session, failure } = this.#publishing;
    if (!session || session.ended.aborted) throw new Unavailable(this.dependencies, failure);
    try {
      await work(session);
    } catch (error) {
      if (error instanceof Refused || error instanceof QueueFull) throw error;
      // A queue that has lost its quorum never confirms. Reconnect, or unconfirmed messages would pile up.
      if (session === this.#publishing.session) session.end(error);
      throw new Unavailable(this.dependencies, error);
    }
  }

  #updateState(): void {
    const failure = this.#connections.find((connection) => connection.failure)?.failure;
    if (failure) this.#state.markDown(failure);
    else this.#state.markUp();
  }
}
