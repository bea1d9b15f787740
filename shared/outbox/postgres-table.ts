// A table of ours in the user's database, reached through their pool. No call leaves state in a session, as PgBouncer needs.
import { setTimeout as sleep } from 'node:timers/promises';
import { within } from '../async/deadline.ts';
import { Dependency, Unavailable } from '../health/dependency.ts';
import { StartError } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import { read } from '../telemetry/errors.ts';
import { logger } from '../telemetry/log.ts';

const log = logger('outbox');
/** It includes the wait for a free connection, which the application's own transactions can make long. */
export const DEADLINE_MS = 10_000;
const RETRY_MS = 1000;
/** No right to create a table, and no schema to create it in. */
const MAY_NOT_CREATE = ['42501', '3F000'];
/** A serialization failure and a deadlock. They mean "try again". */
const CONFLICTS: unknown[] = ['40001', '40P01'];
/**
 * Under `serializable`, our reads would abort the application's transactions. And the planner must keep to the indexes:
 * it often believes that the table is empty, as it mostly is.
 */
const SETTINGS = `set transaction isolation level read committed; set local statement_timeout = ${DEADLINE_MS};
  set local enable_seqscan = off; set local enable_sort = off; set local jit = off;`;

/** As much of node-postgres as the outbox uses. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export interface PostgresPool extends PostgresClient {
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

/** Statements that are sent together, as each is with `SETTINGS`, can have no parameters. */
export const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;

/** An ORM keeps the driver's error as the cause of its own. */
export const isConflict = (error: unknown): boolean =>
  [error, read(error, 'cause')].some((one) => CONFLICTS.includes(read(one, 'code')));

export class Table {
  readonly database: Dependency;
  /** Resolves when the table is there, and so waits out an outage. */
  readonly created: Promise<void>;
  /** From then on it has its schema in front, because a transaction may change its `search_path`. */
  name: string;
  isCreated = false;
  isClosed = false;
  readonly #pool: PostgresPool;
  #settings = '';
  /** The loss of an idle connection would crash a process that has no listener. The next query shows any outage. */
  readonly #ignore = (): void => {};

  constructor(pool: PostgresPool, name: string, definition: string, probe?: () => Promise<unknown>) {
    this.database = new Dependency('postgresql', { probe });
    this.name = name;
    this.#pool = pool;
    pool.on('error', this.#ignore);
    this.created = untraced(() => this.#create(definition));
    // A caller that does not await the start still learns why nothing happens.
    this.created.catch((error: unknown) => {
      if (!this.isClosed) log.error('Could not start: {Error}', { Error: error });
    });
  }

  /** No statement depends on what one event holds, so a failure stops all events alike. */
  async query<Row>(text: string): Promise<Row[]> {
    try {
      const results = await untraced(() => within(DEADLINE_MS, 'A query', this.#pool.query(this.#settings + text)));
      this.database.markUp();
      return [results].flat().at(-1)!.rows as Row[];
    } catch (error) {
      const { code, message } = error as { code: string; message: string };
      if (text.startsWith('do') && MAY_NOT_CREATE.includes(code)) {
        throw new StartError(`Create the table ${this.name}, because this user may not: ${message}`);
      }
      if (!isConflict(error)) this.database.markDown(error);
      throw new Unavailable([this.database], error);
    }
  }

  async close(lastWork?: () => Promise<void>): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    this.database.markClosing();
    await lastWork?.();
    this.#pool.off('error', this.#ignore);
  }

  async #create(definition: string): Promise<void> {
    const { name } = this;
    while (!this.isClosed) {
      try {
        // "If not exists" alone fails when two instances start at once, and needs the right to create even if it is there.
        await this.query(`do $$ begin perform pg_advisory_xact_lock(hashtext('${name}'));
          if to_regclass('${name}') is null then ${definition} end if; end $$`);
        // A wrapper around the pool may take only one statement at a time. It then goes without the settings.
        const trial = within(DEADLINE_MS, 'A query', this.#pool.query(SETTINGS));
        if (await trial.then(Array.isArray, () => false)) this.#settings = SETTINGS;
        const [found] = await this.query<{ schema: string }>(
          `select relnamespace::regnamespace::text as schema from pg_class where oid = '${name}'::regclass`,
        );
        this.name = `${found!.schema}.${name}`;
        this.isCreated = true;
        return;
      } catch (error) {
        if (error instanceof StartError) throw error;
        await sleep(RETRY_MS);
      }
    }
    throw new Error(`Stopped before PostgreSQL could be reached to create ${name}`);
  }
}
