// The connections to one SMTP server: how many there are, how they log in, and how long an attempt may take.
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTransport, type NodemailerError, type SendMailOptions, type Transporter } from 'nodemailer';
import { Slots } from '../async/slots.ts';
import { flatten } from './flatten.ts';
import { probeSmtp } from './smtp-probe.ts';

/** Time for the server to notice that a connection has ended, before the next one takes its place. */
const CLOSING_MS = 100;

export interface PoolOptions {
  from: string;
  /** For each step of SMTP. A whole attempt gets three times this. */
  timeoutMs: number;
  /** To each server, probes included. */
  maxConnections: number;
}

/** The caller no longer wanted the mail when the server was ready for it, so it was not sent. */
export class MailWithdrawn extends Error {
  override name = 'MailWithdrawn';
}

/** The right to use one connection. No timeout runs while a caller waits for it. */
export interface Turn {
  send(mail: SendMailOptions, isWanted: () => boolean): Promise<void>;
  probe(): Promise<void>;
  /** The mail is composed, but has no connection yet that is logged in. */
  isConnecting: boolean;
}

export class SmtpPool {
  turnsInProgress = 0;
  readonly #url: string;
  readonly #options: PoolOptions;
  readonly #connections: Slots;
  /** One login at a time, so that a wrong password is tried once and not by every mail in flight. */
  readonly #logins: Slots;
  /** The callbacks of each attempt in flight, by its abort signal. */
  readonly #watchers = new WeakMap<AbortSignal, { turn: Turn; onLoggedIn(): void; mayGo(): boolean }>();
  #transport?: Transporter;

  constructor(url: string, options: PoolOptions) {
    this.#url = url;
    this.#options = options;
    this.#connections = new Slots(options.maxConnections);
    this.#logins = new Slots(new URL(url).username ? 1 : Infinity);
  }

  async inTurn<T>(work: (turn: Turn) => Promise<T>): Promise<T> {
    const { from, timeoutMs } = this.#options;
    const freeConnection = await this.#connections.take();
    const freeLogin = await this.#logins.take();
    // Each step has its timeout, but a server that answers byte by byte trips none of them.
    const wholeTryMs = 3 * timeoutMs;

    const turn: Turn = {
      isConnecting: false,
      send: async (mail, isWanted) => {
        const late = new AbortController();
        const timer = setTimeout(() => late.abort(new Error(`The mail took more than ${wholeTryMs} ms`)), wholeTryMs);
        function mayGo(): boolean {
          if (!isWanted() || mail.signal?.aborted) late.abort(new MailWithdrawn('The mail was withdrawn'));
          return !late.signal.aborted;
        }
        this.#watchers.set(late.signal, { turn, onLoggedIn: freeLogin, mayGo });
        await this.#send({ from, ...mail, signal: late.signal }).finally(() => clearTimeout(timer));
      },
      probe: async () => {
        // The probe has a connection of its own, so the idle ones must make room for it.
        if (this.#transport) await sleep(CLOSING_MS, this.close());
        await probeSmtp(this.#open(), from, wholeTryMs);
        await sleep(CLOSING_MS);
      },
    };
    this.turnsInProgress++;
    try {
      return await work(turn);
    } finally {
      this.turnsInProgress--;
      freeLogin();
      freeConnection();
    }
  }

  /** Closes the idle connections, and each busy one once its mail is sent. */
  close(): void {
    this.#transport?.close();
    this.#transport = undefined;
  }

  async #send(mail: SendMailOptions): Promise<void> {
    const start = performance.now();
    await (this.#transport ??= this.#open()).sendMail(mail).catch(async (error: NodemailerError) => {
      // If a used connection closes before DATA, nodemailer drops the server's reply, such as a 421. A new one shows it.
      const wasClosed = error.code === 'ECONNECTION' && !error.command;
      if (!wasClosed || performance.now() - start >= this.#options.timeoutMs) throw error;
      const fresh = this.#open();
      await fresh.sendMail(mail).finally(() => fresh.close());
    });
  }

  #open(): Transporter {
    const { timeoutMs, maxConnections } = this.#options;
    const transport = createTransport({
      url: this.#url,
      pool: true,
      maxConnections,
      // The consumer does the retrying, where it shows in the trace.
      maxRequeues: 0,
      dnsTimeout: timeoutMs,
      connectionTimeout: timeoutMs,
      greetingTimeout: timeoutMs,
      socketTimeout: timeoutMs,
      disableFileAccess: true,
      disableUrlAccess: true,
    });
    // nodemailer makes a mail's stream once it has logged in, and reads it once the server has accepted DATA.
    transport.use('stream', ({ message, data }, done) => {
      const { turn, onLoggedIn, mayGo } = this.#watchers.get(data.signal!)!;
      const whole = flatten(message, data);
      const open = whole ? () => new PassThrough().end(whole) : message.createReadStream.bind(message);
      turn.isConnecting = true;
      message.createReadStream = () => {
        turn.isConnecting = false;
        onLoggedIn();
        const stream = open();
        return stream.once('resume', () => mayGo() || stream.unpipe());
      };
      done();
    });
    return transport;
  }
}
