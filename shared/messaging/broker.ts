import type { Attributes } from '@opentelemetry/api';
import { Dependency } from '../health/dependency.ts';
import { StartError } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import type { Topic } from './topic.ts';
import type { Outgoing } from './envelope.ts';
import { Connection, type ConnectionOptions, type Session } from './connection.ts';
import { Declarations } from './declarations.ts';
import { Publishing } from './publishing.ts';
import type { Queue } from './topology.ts';

export { CONFIRM_MS } from './sender.ts';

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
  readonly #declarations = new Declarations();
  readonly #publishing: Publishing;

  constructor(urls: string[]) {
    if (!Array.isArray(urls) || urls.length === 0 || !urls.every((url) => URL.canParse(url)))
      throw new StartError('A Broker takes a list of URLs, such as [process.env.RABBITMQ_URL]. Is that set?');
    this.#urls = urls;
    this.dependencies = [this.#state];
    this.#publishing = new Publishing(this, this.#declarations);
    this.started = this.#publishing.started;
  }

  get canPublish(): boolean {
    return this.#publishing.connection.session !== undefined;
  }

  get server(): Attributes {
    return this.#publishing.connection.server;
  }

  /** The topic is declared on each new connection. This rejects on a mistake in it, and resolves if RabbitMQ is down. */
  publishesTo(topic: Topic): Promise<void> {
    return this.#publishing.add(topic);
  }

  open(name: string, setUp: ConnectionOptions['setUp']): Connection {
    const connection = new Connection({ urls: this.#urls, name, setUp, onChange: () => this.#updateState() });
    this.#connections.push(connection);
    return connection;
  }

  declare(session: Session, topic: Topic, more?: Queue[]): Promise<void> {
    return this.#declarations.topic(session, topic, more);
  }

  /** Resolves when the broker has confirmed that a queue holds the message. It throws `Unavailable` or `Refused`. */
  async publish(
    exchange: string,
    routingKey: string,
    { content, options }: Outgoing,
    mandatory: boolean = true,
  ): Promise<void> {
    // amqplib's instrumentation would add a second span, and overwrite the trace headers with its own.
    await this.#publishing.to(exchange, (sender) =>
      untraced(() => sender.send(exchange, routingKey, content, { ...options, persistent: true, mandatory })),
    );
  }

  /** Declares `queue` each time: it is rarely needed, and may have been deleted. */
  async sendTo(queue: Queue, message: Outgoing): Promise<void> {
    await this.#publishing.onSession((session) => this.#declarations.queue(session, queue));
    await this.publish('', queue.name, message);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }

  #updateState(): void {
    const failure = this.#connections.map((one) => one.failure).find((one) => one && !(one instanceof StartError));
    if (failure) this.#state.markDown(failure);
    else this.#state.markUp();
  }
}
