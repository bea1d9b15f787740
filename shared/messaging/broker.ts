import type { Attributes } from '@opentelemetry/api';
import { Dependency, Unavailable } from '../health/dependency.ts';
import { StartError } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import type { Topic } from './topic.ts';
import type { Outgoing } from './envelope.ts';
import { Connection, type ConnectionOptions, logMistake, type Session } from './connection.ts';
import { Declarations } from './declarations.ts';
import { QueueFull, Refused, Unrouted } from './refusal.ts';
import { Sender } from './sender.ts';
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
  readonly #topics = new Set<Topic>();
  readonly #publishing: Connection;
  #sender?: Sender;

  constructor(urls: string[]) {
    if (!Array.isArray(urls) || urls.length === 0 || !urls.every((url) => URL.canParse(url)))
      throw new StartError('A Broker takes a list of URLs, such as [process.env.RABBITMQ_URL]. Is that set?');
    this.#urls = urls;
    this.dependencies = [this.#state];
    this.#publishing = this.open('publisher', async (session) => {
      this.#sender = new Sender(session);
      for (const topic of this.#topics) await this.#declarations.once(session, topic).catch(logMistake);
    });
    this.started = this.#whenDeclared(this.#topics);
  }

  get canPublish(): boolean {
    return this.#publishing.session !== undefined;
  }

  get server(): Attributes {
    return this.#publishing.server;
  }

  /** The topic is declared on each new connection. This rejects on a mistake in it, and resolves if RabbitMQ is down. */
  publishesTo(topic: Topic): Promise<void> {
    this.#topics.add(topic);
    return this.#whenDeclared([topic]);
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
    const topics = [...this.#topics].filter(({ name }) => name === exchange);
    const isTheirs = exchange === '' || topics.some(({ declare }) => declare === false);
    await this.#onSession(async (session) => {
      const sender = this.#sender!;
      for (const topic of topics) await this.#declarations.once(session, topic);
      // amqplib's instrumentation would add a second span, and overwrite the trace headers with its own.
      await untraced(() => sender.send(exchange, routingKey, content, { ...options, persistent: true, mandatory }));
    }, isTheirs);
  }

  /** Declares `queue` each time: it is rarely needed, and may have been deleted. */
  async sendTo(queue: Queue, message: Outgoing): Promise<void> {
    await this.#onSession((session) => this.#declarations.queue(session, queue));
    await this.publish('', queue.name, message);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }

  #whenDeclared(topics: Iterable<Topic>): Promise<void> {
    const declared = this.#publishing.started.then(async () => {
      try {
        for (const topic of topics) await this.#onSession((session) => this.#declarations.once(session, topic));
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
      }
    });
    // Callers that await it still get the error. This only prevents an unhandled rejection if none does.
    declared.catch(() => {});
    return declared;
  }

  /** Works on the connection that we publish on. A failure is a refusal, a mistake in a declaration, or an outage. */
  async #onSession(work: (session: Session) => Promise<unknown>, isTheirs: boolean = false): Promise<void> {
    const { session, failure } = this.#publishing;
    if (!session || session.ended.aborted) throw new Unavailable(this.dependencies, failure);
    try {
      await work(session);
    } catch (error) {
      // What is missing from a topic of ours was deleted, and a new connection declares it again.
      const isRefusal = error instanceof Unrouted ? isTheirs : error instanceof Refused || error instanceof QueueFull;
      if (isRefusal || error instanceof StartError) throw error;
      // A queue that has lost its quorum never confirms. Reconnect, or unconfirmed messages would pile up.
      if (session === this.#publishing.session) session.end(error);
      throw new Unavailable(this.dependencies, error);
    }
  }

  #updateState(): void {
    const failure = this.#connections.map((one) => one.failure).find((one) => one && !(one instanceof StartError));
    if (failure) this.#state.markDown(failure);
    else this.#state.markUp();
  }
}
