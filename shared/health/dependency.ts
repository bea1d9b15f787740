import { setTimeout as sleep } from 'node:timers/promises';
import { detached, untraced } from '../telemetry/ambient.ts';
import { logger } from '../telemetry/log.ts';

const log = logger('health');
const PROBE_PAUSE_MS = 250;
const MAX_PROBE_PAUSE_MS = 2000;
const RECHECK_MS = 5000;

interface Options {
  /** The service cannot answer without it, so readiness fails while it is down. */
  required?: boolean;
  /** Rejects if the server is down, within a deadline of its own. Without one, the owner marks it up and down. */
  probe?: () => Promise<unknown>;
  /** Why it is down. Anyone can read this in /health/ready, so it must not quote the server. */
  explain?: () => string | undefined;
}

/** An outage, not a fault of the request or message in flight: a request gets 503, and a consumer waits. */
export class Unavailable extends Error {
  override name = 'Unavailable';
  readonly #dependencies: Dependency[];

  constructor(dependencies: Dependency[], cause?: unknown) {
    super(`${dependencies.map(({ name }) => name).join(' and ')} cannot be reached`, { cause });
    this.#dependencies = dependencies;
  }

  /** Resolves when any of the servers is back. */
  whenOver(): Promise<void> {
    return Promise.race(this.#dependencies.map((one) => one.whenUp()));
  }
}

/** A refusal that may be an outage, or may concern one message alone. A consumer puts that message off, and goes on. */
export class PerhapsUnavailable extends Unavailable {
  override message = 'A server refused, perhaps only this message';

  /** Only another attempt can tell. */
  override whenOver(): Promise<void> {
    return sleep(MAX_PROBE_PAUSE_MS);
  }
}

/** Whether a server is up. It logs one line for each change, and probes a server that is down until it is back. */
export class Dependency {
  readonly name: string;
  readonly required: boolean;
  readonly #probe: Options['probe'];
  readonly #explain: Options['explain'];
  #outage?: PromiseWithResolvers<void>;
  #check?: Promise<void>;
  #checkedAt = 0;
  #isClosing = false;

  constructor(name: string, { required = false, probe, explain }: Options = {}) {
    this.name = name;
    this.required = required;
    this.#probe = probe;
    this.#explain = explain;
  }

  get isUp(): boolean {
    return !this.#outage;
  }

  get reason(): string | undefined {
    return this.isUp ? undefined : this.#explain?.();
  }

  async whenUp(): Promise<void> {
    await this.#outage?.promise;
  }

  markUp(): void {
    if (!this.#outage) return;
    this.#outage.resolve();
    this.#outage = undefined;
    detached(() => log.info('{Dependency} is back', { Dependency: this.name }));
  }

  markDown(error: unknown): void {
    if (this.#outage || this.#isClosing) return;
    const outage = (this.#outage = Promise.withResolvers());
    const warn = (): void => log.warn('{Dependency} is down: {Error}', { Dependency: this.name, Error: error });
    // With no probe, the failure comes from a socket or an exporter and not from a caller, so log it in no trace.
    if (!this.#probe) return detached(warn);
    warn();
    void detached(async () => {
      for (let pause = PROBE_PAUSE_MS; this.#outage === outage; pause = Math.min(pause * 1.2, MAX_PROBE_PAUSE_MS)) {
        await sleep(pause, undefined, { ref: false });
        await this.check();
      }
    });
  }

  /** We are about to close the connection ourselves, so a call or a probe that fails from now on shows no outage. */
  markClosing(): void {
    this.#isClosing = true;
  }

  /** Probes now. Callers that overlap share one probe. */
  check(): Promise<void> {
    if (this.#check) return this.#check;
    // Anyone can call /health/ready, so probe an optional server less often.
    if (this.isUp && !this.required && Date.now() < this.#checkedAt + RECHECK_MS) return Promise.resolve();
    this.#checkedAt = Date.now();
    this.#check = untraced(() => this.#probe?.())
      ?.then(
        () => this.markUp(),
        (error: unknown) => this.markDown(error),
      )
      .finally(() => (this.#check = undefined));
    return this.#check ?? Promise.resolve();
  }
}
