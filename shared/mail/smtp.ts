// Sends a mail through the first SMTP server that takes it.
import type { SendMailOptions } from 'nodemailer';
import { PerhapsUnavailable, Unavailable } from '../health/dependency.ts';
import type { Part } from '../health/part.ts';
import { MailWithdrawn, type PoolOptions } from './smtp-pool.ts';
import { MailFailed, SmtpServer } from './smtp-server.ts';

export { MailFailed, MailWithdrawn };

export interface SmtpOptions extends Partial<PoolOptions> {
  from: string;
  /** Tried in order. Health calls them `smtp`, `smtp-2` and so on. */
  urls: string[];
}

export interface Mailer extends Part {
  /**
   * Throws `MailFailed` if the fault is the mail's, and `Unavailable` if no server took the mail from us.
   * `isWanted` is asked at the last moment before the mail goes out. If it says no, this throws `MailWithdrawn`.
   */
  send(mail: SendMailOptions, isWanted?: () => boolean): Promise<void>;
}

export function smtpMailer({ urls, from, timeoutMs = 10_000, maxConnections = 16 }: SmtpOptions): Mailer {
  const options = { from, timeoutMs, maxConnections };
  const servers = urls.map((url, at) => new SmtpServer(at === 0 ? 'smtp' : `smtp-${at + 1}`, url, options));
  const dependencies = servers.map(({ state }) => state);
  const stopping = new AbortController();

  async function send(mail: SendMailOptions, isWanted: () => boolean = () => true): Promise<void> {
    const reachable = servers.filter((server) => !server.hasOutage);
    const candidates = reachable.length > 0 ? reachable : servers;
    const errors: unknown[] = [];
    for (const [at, server] of candidates.entries()) {
      try {
        // A mail waits for a rate limit only where it has no other server to go to.
        const isLastResort = !candidates.slice(at + 1).some(({ state }) => state.isUp);
        return await server.send(mail, isWanted, isLastResort ? stopping.signal : undefined);
      } catch (error) {
        if (error instanceof MailWithdrawn || (error instanceof MailFailed && error.isPermanent)) throw error;
        errors.push(error);
      }
    }
    // All mail waits only if every server has an outage.
    const failure = errors.findLast((error) => error instanceof MailFailed);
    const doubt = errors.findLast((error) => error instanceof PerhapsUnavailable);
    throw failure ?? doubt ?? new Unavailable(dependencies, errors.at(-1));
  }

  async function stop(): Promise<void> {
    stopping.abort();
    for (const server of servers) server.close();
  }
  return { send, dependencies, drain: async () => stopping.abort(), stop };
}
