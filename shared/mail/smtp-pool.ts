// The connections to one SMTP server: how many there are, how they log in, and how long an attempt may take.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { domainToASCII } from 'node:url';
import { createTransport, type NodemailerError, type SendMailOptions, type Transporter } from 'nodemailer';
import MimeNode from 'nodemailer/lib/mime-node';
import { Slots } from '../async/slots.ts';
import { probeSmtp } from './nodemailer-internals.ts';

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

export function throwUnlessWanted(mail: SendMailOptions, isWanted: () => boolean): void {
  if (!isWanted() || mail.signal?.aborted) throw new MailWithdrawn('The mail was withdrawn');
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
  readonly #sender: string;
  readonly #connections: Slots;
  /** One login at a time, so that a wrong password is tried once and not by every mail in flight. */
  readonly #logins: Slots;
  /** The callbacks of each attempt in flight, by its abort signal. */
  readonly #watchers = new WeakMap<AbortSignal, { turn: Turn; freeLogin(): void; lastCheck(): void }>();
  #transport?: Transporter;

  constructor(url: string, options: PoolOptions) {
    this.#url = url;
    this.#options = options;
    this.#sender = new MimeNode().setEnvelope({ from: options.from }).getEnvelope().from || '';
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
        this.#watchers.set(late.signal, { turn, freeLogin, lastCheck: () => throwUnlessWanted(mail, isWanted) });
        await this.#send({ from, ...mail, signal: late.signal }).finally(() => clearTimeout(timer));
      },
      probe: async () => {
        // The probe has a connection of its own, so the idle ones must make room for it.
        if (this.#transport) await sleep(CLOSING_MS, this.close());
        await probeSmtp(this.#open(), this.#sender, wholeTryMs);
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
      // In a container the default is EHLO [127.0.0.1], which relays refuse. A `?name=` in the URL goes first.
      name: domainToASCII(this.#sender.split('@').at(-1)!),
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
    return transport.use('stream', ({ message, data }, done) => {
      const { turn, freeLogin, lastCheck } = this.#watchers.get(data.signal!)!;
      turn.isConnecting = true;
      done();
      // This runs once nodemailer has logged in. It is added after `done` so that it follows a DKIM signer.
      message.processFunc((input) => {
        turn.isConnecting = false;
        freeLogin();
        const output = Readable.from(checkedFirst(input, lastCheck));
        input.on('error', (error) => output.destroy(error));
        return output;
      });
    });
  }
}

/** A generator starts at its first read, which comes when the server has accepted DATA. */
async function* checkedFirst(input: Readable, check: () => void): AsyncGenerator<Buffer> {
  check();
  yield* input;
}
