// The connection that a broker publishes on: its topics are declared first, and a failure is a refusal or an outage.
import { type Dependency, Unavailable } from '../health/dependency.ts';
import { StartError } from '../health/part.ts';
import type { Broker } from './broker.ts';
import { type Connection, logMistake, type Session } from './connection.ts';
import type { Declarations } from './declarations.ts';
import { QueueFull, Refused, Unrouted } from './refusal.ts';
import { Sender } from './sender.ts';
import type { Topic } from './topic.ts';

export class Publishing {
  readonly connection: Connection;
  readonly started: Promise<void>;
  readonly #dependencies: Dependency[];
  readonly #declarations: Declarations;
  readonly #topics = new Set<Topic>();
  #sender?: Sender;

  constructor(broker: Broker, declarations: Declarations) {
    this.#dependencies = broker.dependencies;
    this.#declarations = declarations;
    this.connection = broker.open('publisher', async (session) => {
      this.#sender = new Sender(session);
      for (const topic of this.#topics) await declarations.once(session, topic).catch(logMistake);
    });
    this.started = this.#whenDeclared(this.#topics);
  }

  add(topic: Topic): Promise<void> {
    this.#topics.add(topic);
    return this.#whenDeclared([topic]);
  }

  to(exchange: string, send: (sender: Sender) => Promise<void>): Promise<void> {
    const topics = [...this.#topics].filter(({ name }) => name === exchange);
    const isTheirs = exchange === '' || topics.some(({ declare }) => declare === false);
    return this.onSession(async (session) => {
      const sender = this.#sender!;
      for (const topic of topics) await this.#declarations.once(session, topic);
      await send(sender);
    }, isTheirs);
  }

  #whenDeclared(topics: Iterable<Topic>): Promise<void> {
    const declared = this.connection.started
      .then(async () => {
        for (const topic of topics) await this.onSession((session) => this.#declarations.once(session, topic));
      })
      .catch((error: unknown) => {
        if (!(error instanceof Unavailable)) throw error;
      });
    // Callers that await it still get the error. This only prevents an unhandled rejection if none does.
    declared.catch(() => {});
    return declared;
  }

  async onSession(work: (session: Session) => Promise<unknown>, isTheirs: boolean = false): Promise<void> {
    const { session, failure } = this.connection;
    if (!session || session.ended.aborted) throw new Unavailable(this.#dependencies, failure);
    try {
      await work(session);
    } catch (error) {
      // What is missing from a topic of ours was deleted, and a new connection declares it again.
      const isRefusal = error instanceof Unrouted ? isTheirs : error instanceof Refused || error instanceof QueueFull;
      if (isRefusal || error instanceof StartError) throw error;
      // A queue that has lost its quorum never confirms. Reconnect, or unconfirmed messages would pile up.
      if (session === this.connection.session) session.end(error);
      throw new Unavailable(this.#dependencies, error);
    }
  }
}
