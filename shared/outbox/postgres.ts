// The transactional outbox on PostgreSQL. Events are rows that commit with the caller's own. Nothing tells us of that
// commit, so the relay polls. Each of its calls is one statement that leaves no state in the session, as PgBouncer needs.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { within } from '../async/deadline.ts';
import { Dependency, Unavailable } from '../health/dependency.ts';
import { type Part, StartError } from '../health/part.ts';
import type { Broker } from '../messaging/broker.ts';
import { bodyOf } from '../messaging/envelope.ts';
import type { Event, Topic } from '../messaging/topic.ts';
import { untraced } from '../telemetry/ambient.ts';
import { logger } from '../telemetry/log.ts';
import { traceHeaders } from '../telemetry/trace-headers.ts';
import { CREATE_TABLE, INSERT, postgresStore, type Query } from './postgres-store.ts';
import { Relay } from './relay.ts';
import { checkEvent } from './store.ts';

const log = logger('outbox');
/** It includes the wait for a free connection, which the application's own transactions can make long. */
const DEADLINE_MS = 10_000;
const RETRY_MS = 1000;
/** No right to create a table, and no schema to create it in. */
const MAY_NOT_CREATE = ['42501', '3F000'];

/** As much of node-postgres as the outbox uses. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export interface PostgresPool extends PostgresClient {
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

export interface PostgresOutbox<Type extends string = string> extends Part {
  /** Resolves when the table is there, and so waits out an outage. It rejects if the table is missing and may not be created. */
  started: Promise<void>;
  /** Stores the events in the transaction that `client` has open. They are sent if that commits. */
  add(client: PostgresClient, ...events: (Event<Type> | readonly Event<Type>[])[]): Promise<void>;
  /** Sweeps once more, and leaves the rest for the next start. Call it before you stop the broker and end the pool. */
  stop(): Promise<void>;
}

export function postgresOutbox<Of extends Topic>(
  pool: PostgresPool,
  broker: Broker,
  topic: Of,
): PostgresOutbox<keyof Of['events'] & string> {
  const database = new Dependency('postgresql');
  let relay: Relay | undefined;
  let isStopped = false;

  // Polling keeps a connection idle in the pool, and its loss would crash a process that has no listener.
  // The pool drops that connection, and the next poll shows whether the server is down.
  const ignore = (): void => {};
  pool.on('error', ignore);

  /** No statement depends on what one event holds, so a failure stops all events alike. */
  const query: Query = async <Row>(text: string, values?: unknown[]) => {
    try {
      const { rows } = await untraced(() => within(DEADLINE_MS, 'A query of the outbox', pool.query(text, values)));
      database.markUp();
      return rows as Row[];
    } catch (error) {
      if (text === CREATE_TABLE && MAY_NOT_CREATE.includes((error as { code: string }).code)) {
        throw new StartError(`Create the table waybill_outbox, because this user may not: ${(error as Error).message}`);
      }
      database.markDown(error);
      throw new Unavailable([database], error);
    }
  };

  async function start(): Promise<void> {
    if (isStopped) throw new Error('The outbox was stopped before PostgreSQL could be reached');
    try {
      await query(CREATE_TABLE);
    } catch (error) {
      if (error instanceof StartError) throw error;
      return sleep(RETRY_MS).then(start);
    }
    if (!isStopped) relay = new Relay(postgresStore(query, topic.name), broker, topic);
  }

  broker.publishesTo(topic);
  const started = start();
  // A caller that does not await `started` still learns why nothing is sent.
  started.catch((error: unknown) => {
    if (!isStopped) log.error('The outbox relay failed: {Error}', { Error: error });
  });

  /** A hash fits in an index and in a text column, whatever the subject holds. */
  function keyOf(event: Event): string {
    const body = bodyOf(topic, event);
    const subject = body?.success ? topic.subject?.(body.data) : undefined;
    return createHash('sha256')
      .update(String(subject ?? event.id))
      .digest('base64url');
  }

  return {
    dependencies: [database],
    started,
    async add(client, ...given) {
      const events = given.flat();
      if (events.length === 0) return;
      events.forEach(checkEvent);
      const cause = traceHeaders();
      await client.query(INSERT, [
        topic.name,
        events.map(keyOf),
        events.map((event) => JSON.stringify({ event, cause })),
      ]);
    },
    async stop() {
      if (isStopped) return;
      isStopped = true;
      database.markClosing();
      await untraced(() => relay?.sweep());
      await relay?.stop();
      pool.off('error', ignore);
    },
  };
}
