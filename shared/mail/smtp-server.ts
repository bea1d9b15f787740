// One SMTP server, and whose fault a failure is. The step that failed decides:
//   1. Before the receiver counted, it is an outage, which lasts until a probe gets past those steps.
//   2. Later, in words about us, it may be this receiver alone. Health gives the reason, and other mails are still tried.
//   3. Any other failure is the mail's own.
import type { Attributes } from '@opentelemetry/api';
import type { NodemailerError, SendMailOptions } from 'nodemailer';
import { SingleFlight } from '../async/single-flight.ts';
import { Dependency, PerhapsUnavailable } from '../health/dependency.ts';
import { untraced } from '../telemetry/ambient.ts';
import { logger } from '../telemetry/log.ts';
import { clientSpan } from '../telemetry/span.ts';
import { MailWithdrawn, type PoolOptions, SmtpPool, type Turn } from './smtp-pool.ts';
import { aboutOf, reasonOf } from './smtp-refusal.ts';

const log = logger('mail');
/** The pause after each refused login. The last repeats. Providers lock an account that fails too often. */
const LOGIN_PAUSES_MS = [5000, 20_000, 60_000];
/** A second server may get no mail that could show it is fine, so a refusal that may be one receiver's is forgotten. */
const DOUBT_MS = 300_000;

/** The fault is this mail's, so it uses up an attempt. */
export class MailFailed extends Error {
  override name = 'MailFailed';
  readonly isPermanent: boolean;

  constructor(message: string, isPermanent: boolean, cause: unknown) {
    super(message, { cause });
    this.isPermanent = isPermanent;
  }
}

/** Why a server is down. */
interface Trouble {
  error: Error;
  isOutage: boolean;
  /** By `performance.now()`. */
  at: number;
  /** How many logins in a row were refused. */
  badLogins: number;
}

export class SmtpServer {
  readonly state: Dependency;
  readonly #pool: SmtpPool;
  readonly #attributes: Attributes;
  readonly #probes = new SingleFlight<boolean>();
  #trouble?: Trouble;

  constructor(name: string, url: string, options: PoolOptions) {
    const { protocol, username, hostname, port, searchParams } = new URL(url);
    const isTls = protocol === 'smtps:';
    this.state = new Dependency(name, { probe: () => this.#check(), explain: () => this.#trouble?.error.message });
    this.#pool = new SmtpPool(url, options);
    this.#attributes = { 'server.address': hostname, 'server.port': Number(port) || (isTls ? 465 : 587) };

    if (username && !isTls && searchParams.get('requireTLS') !== 'true') {
      log.warn(
        '{Dependency} gets its password in the clear if it offers no STARTTLS: add ?requireTLS=true to its URL, or use smtps://',
        { Dependency: name },
      );
    }
  }

  get hasOutage(): boolean {
    return this.#trouble?.isOutage === true;
  }

  /** Throws `MailFailed`, `MailWithdrawn` or `PerhapsUnavailable`, or else the error of an outage. */
  send(mail: SendMailOptions, isWanted: () => boolean): Promise<void> {
    const queuedAt = performance.now();
    return this.#pool.inTurn(async (turn) => {
      // Fail at once if an outage began while this mail queued, or if our login is refused: only the probe retries that.
      const known = this.#trouble;
      if (known?.isOutage && (known.at > queuedAt || known.badLogins > 0)) throw known.error;

      await clientSpan('smtp send', this.#attributes, () =>
        untraced(() => turn.send(mail, isWanted)).catch(async (error: NodemailerError) => {
          throw await this.#blame(error, mail, turn);
        }),
      );
      // A mail that began before the latest failure does not show that the server is back.
      if (this.#trouble !== known) return;
      this.#trouble = undefined;
      this.state.markUp();
    });
  }

  close(): void {
    this.#pool.close();
  }

  async #blame(error: NodemailerError, mail: SendMailOptions, turn: Turn): Promise<unknown> {
    if (error.cause instanceof MailWithdrawn) return error.cause;
    const about = aboutOf(error, mail);
    if (about === 'mail') return new MailFailed('The mail was refused', (error.responseCode ?? 500) >= 500, error);
    // A mail with a sender of its own may be the only one that is refused at MAIL FROM.
    if (turn.isConnecting || (about && error.command === 'MAIL FROM' && !mail.from)) return this.#markDown(error, true);
    if (about) return new PerhapsUnavailable([this.state], this.#markDown(error, false, mail));
    // Silence or a closed connection names no step, so the probe decides.
    return (await this.#probe(turn)) ? new MailFailed('The mail got no answer', false, error) : error;
  }

  #markDown(cause: NodemailerError, isOutage: boolean, mail: SendMailOptions = {}): Error {
    const error = new Error(reasonOf(cause, mail), { cause });
    const badLogins = cause.code === 'EAUTH' ? (this.#trouble?.badLogins ?? 0) + 1 : 0;
    if (isOutage || !this.hasOutage) this.#trouble = { error, isOutage, at: performance.now(), badLogins };
    this.state.markDown(error);
    return error;
  }

  /** Whether the server gets as far as accepting our sender. Callers that overlap share one probe. */
  #probe(turn: Turn): Promise<boolean> {
    return untraced(() =>
      this.#probes.run('probe', async () => {
        const before = this.#trouble;
        const pauseMs = before?.badLogins ? (LOGIN_PAUSES_MS[before.badLogins - 1] ?? LOGIN_PAUSES_MS.at(-1)!) : 0;
        if (before && performance.now() < before.at + pauseMs) return false;
        const failure = await turn.probe().catch((error: NodemailerError) => this.#markDown(error, true));
        if (before?.isOutage && this.#trouble === before) this.#trouble = undefined;
        return !failure;
      }),
    );
  }

  async #check(): Promise<void> {
    if (!this.hasOutage && performance.now() > (this.#trouble?.at ?? 0) + DOUBT_MS) this.#trouble = undefined;
    // The mails in flight show whether the server is up. After a refusal that may be one receiver's, only a mail can.
    const isNeeded = this.#trouble ? this.#trouble.isOutage : this.#pool.turnsInProgress === 0;
    if (isNeeded) await this.#pool.inTurn((turn) => this.#probe(turn));
    if (this.#trouble) throw this.#trouble.error;
  }
}
