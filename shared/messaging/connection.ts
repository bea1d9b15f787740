// One AMQP connection with a channel, kept open. Whatever breaks, all of it is thrown away and made again:
// amqplib's own recovery restores neither a closed channel nor a cancelled consumer.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Attributes } from '@opentelemetry/api';
import { type ChannelModel, type ConfirmChannel, connect } from 'amqplib';
import { atMost, within } from '../async/deadline.ts';
import { StartError } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import { logger } from '../telemetry/log.ts';
import { serverAttributes } from '../telemetry/span.ts';

const log = logger('broker');
const HEARTBEAT_SECONDS = 5;
const CONNECT_MS = 3000;
export const SET_UP_MS = 10_000;
const CLOSE_MS = 1000;
const MAX_PAUSE_MS = 2000;
export const REPLY = { accessRefused: 403, notFound: 404, locked: 405, preconditionFailed: 406 } as const;

export interface Session {
  connection: ChannelModel;
  channel: ConfirmChannel;
  /** Aborted, with the reason, once the channel must no longer be used. */
  ended: AbortSignal;
  end(reason: unknown): void;
}

export interface ConnectionOptions {
  urls: string[];
  name: string;
  setUp(session: Session): Promise<void>;
  onChange(): void;
}

export class Connection {
  /** Resolves when the first attempt has ended either way. It rejects only on a mistake in a declaration. */
  readonly started: Promise<void>;
  /** Set while the channel can be used. */
  session?: Session;
  /** Set while it cannot, from the first failure on. */
  failure?: unknown;
  /** The server of the latest attempt, as span attributes. */
  server: Attributes = {};

  readonly #options: ConnectionOptions;
  readonly #firstTry = Promise.withResolvers<void>();
  #end?: Session['end'];
  readonly #closing = new AbortController();

  constructor(options: ConnectionOptions) {
    this.#options = options;
    this.started = this.#firstTry.promise;
    // Callers that await `started` still get the error. This only prevents an unhandled rejection if none does.
    this.started.catch(() => {});
    void untraced(() => this.#keepOpen());
  }

  async close(): Promise<void> {
    this.#closing.abort();
    // The channel first: closing the connection alone may overtake the last acknowledgements.
    const { session } = this;
    if (session)
      await atMost(
        CLOSE_MS,
        session.channel.close().then(() => session.connection.close()),
      );
    // A socket that is still connecting, or is blocked or silent, would keep the process alive.
    this.#end?.(new Error('The connection was closed'));
  }

  async #keepOpen(): Promise<void> {
    const { urls } = this.#options;
    const { signal } = this.#closing;
    for (let turn = 0, failures = 0; !signal.aborted; turn++, failures++) {
      const opened = Date.now();
      this.#report(undefined, await this.#runSession(urls[turn % urls.length]!));
      if (Date.now() - opened > SET_UP_MS) failures = 0;
      const pauseMs = Math.min(MAX_PAUSE_MS, 100 * 2 ** failures) * (0.5 + Math.random() / 2);
      await Promise.allSettled([sleep(pauseMs, null, { signal })]);
    }
  }

  /** Resolves, with the reason, when the session is over. */
  async #runSession(url: string): Promise<unknown> {
    const { hostname, port, protocol } = new URL(url);
    this.server = serverAttributes(hostname, port || (protocol === 'amqps:' ? 5671 : 5672));
    const socket = new AbortController();
    const over = once(socket.signal, 'abort').then(() => socket.signal.reason);
    const end = (reason: unknown): void => socket.abort(reason);
    this.#end = end;
    const closed = (error?: Error): void => end(error ?? new Error('The broker closed the connection'));

    try {
      const connection = await openConnection(url, this.#options.name, socket.signal);
      connection.on('error', end).on('close', closed);
      const channel = await within(CONNECT_MS, 'Opening a channel', connection.createConfirmChannel());
      // A closing connection closes its channels first. Defer, so that its own, more useful error is the one reported.
      channel.on('error', end).on('close', () => queueMicrotask(closed));

      const session = { connection, channel, ended: socket.signal, end };
      // Under a memory or disk alarm the broker stops reading: what we sent would pile up in this process.
      connection.on('blocked', (reason) => this.#report(undefined, new Error(`Publishing is blocked: ${reason}`)));
      connection.on('unblocked', () => this.#report(session));
      await within(SET_UP_MS, 'Declaring the queues', this.#options.setUp(session));
      if (!session.ended.aborted) this.#report(session);
    } catch (error) {
      end(error);
      if (error instanceof StartError) return error;
    }
    return over;
  }

  #report(session?: Session, failure?: unknown): void {
    if (failure instanceof StartError) {
      this.#firstTry.reject(failure);
      if (String(failure) !== String(this.failure)) logMistake(failure);
    }
    this.session = session;
    this.failure = failure;
    this.#firstTry.resolve();
    if (!this.#closing.signal.aborted) this.#options.onChange();
  }
}

/** The `REPLY` with which the broker has closed a channel, if it has. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

export function isPreconditionFailure(error: unknown): error is Error {
  return codeOf(error) === REPLY.preconditionFailed;
}

/** Logs a mistake in a declaration, which is no outage. Any other error is thrown. */
export function logMistake(error: unknown): void {
  if (!(error instanceof StartError)) throw error;
  log.error('A topic cannot be used: {Error}', { Error: error });
}

/** `signal` destroys the socket, which amqplib's `close` cannot do to a silent one. */
export function openConnection(address: string, name: string, signal?: AbortSignal): Promise<ChannelModel> {
  const url = new URL(address);
  if (!url.searchParams.has('heartbeat')) url.searchParams.set('heartbeat', String(HEARTBEAT_SECONDS));
  const options = { signal, timeout: CONNECT_MS, noDelay: true, clientProperties: { connection_name: name } };
  return connect(url.href, options).catch((error: Error) => {
    // amqplib drops the broker's reason.
    if (!error.message.includes('Expected ConnectionOpenOk')) throw error;
    const vhost = url.pathname.slice(1) || '/';
    throw new Error(`The broker refused the vhost. Check that the vhost ${vhost} exists, and that the user may use it`);
  });
}
