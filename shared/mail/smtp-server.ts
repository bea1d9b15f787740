// One SMTP server, and whose fault a failure is. The step that failed decides:
//   1. Before the receiver counted, it is an outage, which lasts until a probe gets past those steps.
//   2. Later, in words about us, it may be this receiver alone. Health gives the reason, and other mails are still tried.
//   3. Any other failure is the mail's own.
import type { Attributes } from '@opentelemetry/api';
import type { NodemailerError, SendMailOptions } from 'nodemailer';
import { type Dependency, PerhapsUnavailable } from '../health/dependency.ts';
import { untraced } from '../telemetry/ambient.ts';
import { logger } from '../telemetry/log.ts';
import { clientSpan } from '../telemetry/span.ts';
import { RateLimit, RateLimited } from './rate-limit.ts';
import { SmtpHealth } from './smtp-health.ts';
import { MailWithdrawn, type PoolOptions, SmtpPool, throwUnlessWanted, type Turn } from './smtp-pool.ts';
import { aboutOf } from './smtp-refusal.ts';

const log = logger('mail');

/** The fault is this mail's, so it uses up an attempt. */
export class MailFailed extends Error {
  override name = 'MailFailed';
  readonly isPermanent: boolean;

  constructor(message: string, isPermanent: boolean, cause: unknown) {
    super(message, { cause });
    this.isPermanent = isPermanent;
  }
}

export class SmtpServer {
  readonly state: Dependency;
  readonly #pool: SmtpPool;
  readonly #health: SmtpHealth;
  readonly #rateLimit = new RateLimit();
  readonly #attributes: Attributes;

  constructor(name: string, url: string, options: PoolOptions) {
    const { protocol, username, hostname, port, searchParams } = new URL(url);
    const isTls = protocol === 'smtps:';
    this.#pool = new SmtpPool(url, options);
    this.#health = new SmtpHealth(name, this.#pool);
    this.state = this.#health.state;
    this.#attributes = { 'server.address': hostname, 'server.port': Number(port) || (isTls ? 465 : 587) };

    if (username && !isTls && searchParams.get('requireTLS') !== 'true') {
      log.warn(
        '{Dependency} gets its password in the clear if it offers no STARTTLS: add ?requireTLS=true to its URL, or use smtps://',
        { Dependency: name },
      );
    }
  }

  get hasOutage(): boolean {
    return this.#health.trouble?.isOutage === true;
  }

  /**
   * Throws `MailFailed`, `MailWithdrawn` or `PerhapsUnavailable`, or else the error of an outage or a stop.
   * Given `waitUntil`, it waits out a rate limit, unless that signal ends the wait.
   */
  async send(mail: SendMailOptions, isWanted: () => boolean, waitUntil?: AbortSignal): Promise<void> {
    const queuedAt = performance.now();
    this.#health.throwIfDownSince(queuedAt);
    const sendIn = (turn: Turn): Promise<void> => {
      this.#health.throwIfDownSince(queuedAt);
      return this.#health.watch(untraced(() => turn.send(mail, isWanted))).catch(async (error: NodemailerError) => {
        throw await this.#blame(error, mail, turn);
      });
    };

    // The repeats that a rate limit causes share this one span.
    await clientSpan('smtp send', this.#attributes, (span) => {
      if (!waitUntil) return this.#pool.inTurn(sendIn);
      return this.#rateLimit.waitOut(mail, waitUntil, (waits) => {
        if (waits > 0) span.setAttribute('waybill.rate_waits', waits);
        if (waits > 0) throwUnlessWanted(mail, isWanted);
        return this.#pool.inTurn(sendIn);
      });
    });
  }

  close(): void {
    this.#pool.close();
  }

  async #blame(error: NodemailerError, mail: SendMailOptions, turn: Turn): Promise<unknown> {
    if (error instanceof MailWithdrawn) return error;
    const about = aboutOf(error, mail);
    if (about === 'mail') return new MailFailed('The mail was refused', (error.responseCode ?? 500) >= 500, error);
    // A mail with a sender of its own may be the only one that is refused at MAIL FROM.
    const isForAll = turn.isConnecting || Boolean(about && error.command === 'MAIL FROM' && !mail.from);
    if (about === 'rate' && (await this.#health.isTakingMail()))
      return Object.assign(new RateLimited([this.state], error), { isForAll });
    if (isForAll) return this.#health.markDown(error, true);
    if (about) return new PerhapsUnavailable([this.state], this.#health.markDown(error, false, mail));
    // Silence or a closed connection names no step, so the probe decides.
    return (await this.#health.probe(turn)) ? new MailFailed('The mail got no answer', false, error) : error;
  }
}
