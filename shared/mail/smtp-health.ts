// Whether one SMTP server is down, why, and when to probe it.
import type { NodemailerError, SendMailOptions } from 'nodemailer';
import { atMost } from '../async/deadline.ts';
import { SingleFlight } from '../async/single-flight.ts';
import { Dependency } from '../health/dependency.ts';
import { untraced } from '../telemetry/ambient.ts';
import type { SmtpPool, Turn } from './smtp-pool.ts';
import { reasonOf } from './smtp-refusal.ts';

/** The pause after each refused login. The last repeats. Providers lock an account that fails too often. */
const LOGIN_PAUSES_MS = [5000, 20_000, 60_000];
/** A second server may get no mail that could show it is fine, so a refusal that may be one receiver's is forgotten. */
const DOUBT_MS = 300_000;
/** Each probe is a login, which providers count. */
const RECHECK_MS = 60_000;
const RECENT_MS = 4000;

export const isRecent = (time: number): boolean => performance.now() < time + RECENT_MS;

/** Times are by `performance.now()`. */
export class SmtpHealth {
  readonly state: Dependency;
  /** Why the server is down. `badLogins` counts the logins in a row that it refused. */
  trouble?: { error: Error; isOutage: boolean; at: number; badLogins: number };
  readonly #probes = new SingleFlight<boolean>();
  readonly #inFlight = new Set<Promise<void>>();
  /** When it last took a mail, or came back from an outage. */
  #workedAt = -Infinity;
  #probedAt = -Infinity;

  constructor(name: string, pool: SmtpPool) {
    this.state = new Dependency(name, { probe: () => this.#check(pool), explain: () => this.trouble?.error.message });
  }

  /** Throws if an outage has begun since `time`, or if our login is refused: only the probe tries that again. */
  throwIfDownSince(time: number): void {
    if (this.trouble?.isOutage && (this.trouble.at > time || this.trouble.badLogins > 0)) throw this.trouble.error;
  }

  watch(sending: Promise<void>): Promise<void> {
    const before = this.trouble;
    const taken = sending.then(() => this.#markUp(before));
    this.#inFlight.add(taken);
    return taken.finally(() => this.#inFlight.delete(taken));
  }

  /** A refusal comes sooner than a mail is taken, so the mails in flight get a second to show. */
  async isTakingMail(): Promise<boolean> {
    if (!isRecent(this.#workedAt)) await atMost(1000, Promise.any(this.#inFlight));
    return isRecent(this.#workedAt);
  }

  markDown(cause: NodemailerError, isOutage: boolean, mail: SendMailOptions = {}): Error {
    const error = new Error(reasonOf(cause, mail), { cause });
    const badLogins = cause.code === 'EAUTH' ? (this.trouble?.badLogins ?? 0) + 1 : 0;
    if (isOutage || !this.trouble?.isOutage) this.trouble = { error, isOutage, at: performance.now(), badLogins };
    this.state.markDown(error);
    return error;
  }

  /** Whether the server gets as far as accepting our sender. Callers that overlap share one probe. */
  probe(turn: Turn): Promise<boolean> {
    return untraced(() =>
      this.#probes.run('probe', async () => {
        const before = this.trouble;
        const pauseMs = before?.badLogins ? (LOGIN_PAUSES_MS[before.badLogins - 1] ?? LOGIN_PAUSES_MS.at(-1)!) : 0;
        if (before && performance.now() < before.at + pauseMs) return false;
        this.#probedAt = performance.now();
        const failure = await turn.probe().catch((error: NodemailerError) => this.markDown(error, true));
        if (before?.isOutage && !failure) this.#markUp(before);
        return !failure;
      }),
    );
  }

  /** Work that began before the latest failure does not show that the server is back. */
  #markUp(troubleAtStart: unknown): void {
    this.#workedAt = performance.now();
    if (this.trouble === troubleAtStart) this.trouble = undefined;
    if (!this.trouble) this.state.markUp();
  }

  async #check(pool: SmtpPool): Promise<void> {
    const now = performance.now();
    if (this.trouble && !this.trouble.isOutage && now > this.trouble.at + DOUBT_MS) this.trouble = undefined;
    // Mails show whether the server is up. After a refusal that may be one receiver's, only a mail can.
    const isDue = pool.turnsInProgress === 0 && now >= Math.max(this.#workedAt, this.#probedAt) + RECHECK_MS;
    if (this.trouble ? this.trouble.isOutage : isDue) await pool.inTurn((turn) => this.probe(turn));
    if (this.trouble) throw this.trouble.error;
  }
}
