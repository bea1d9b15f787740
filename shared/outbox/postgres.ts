// The transactional outbox on PostgreSQL. Events are rows that commit with the caller's own. Nothing tells us of that
// commit, so the relay polls.
import { createHash } from 'node:crypto';
import { atMost } from '../async/deadline.ts';
import type { Part } from '../health/part.ts';
import type { Broker } from '../messaging/broker.ts';
import type { Event, Topic } from '../messaging/topic.ts';
import { untraced } from '../telemetry/ambient.ts';
import { traceHeaders } from '../telemetry/trace-headers.ts';
import { DEFINITION, postgresStore } from './postgres-store.ts';
import { type PostgresClient, type PostgresPool, Table } from './postgres-table.ts';
import { Relay } from './relay.ts';
import { checkEvent } from './store.ts';

export { type PostgresInbox, postgresInbox } from './postgres-inbox.ts';
export type { PostgresClient, PostgresPool };

const START_WAIT_MS = 2000;

export interface PostgresOutbox<Type extends string = string> extends Part {
  /** Waits out an outage of PostgreSQL. It rejects if the table may not be created, or the topic does not fit the broker. */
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
  const table = new Table(pool, 'waybill_outbox', DEFINITION);
  let relay: Relay | undefined;

  const declared = broker.publishesTo(topic);
  const started = table.created.then(() => {
    if (!table.isClosed) relay = new Relay(postgresStore(table, topic.name), broker, topic);
    return declared;
  });
  // Either failure is logged where it happens, so a caller need not await this.
  started.catch(() => {});

  return {
    dependencies: [table.database],
    started,
    async add(client, ...given) {
      const events = given.flat();
      if (events.length === 0) return;
      // A hash fits in an index and in a text column, whatever the subject holds.
      const subjects = events.map((event) => String(checkEvent(topic, event).subject ?? event.id));
      const hashes = subjects.map((subject) => createHash('sha256').update(subject).digest('base64url'));
      const cause = traceHeaders();
      const entries = events.map((event) => JSON.stringify({ event, cause }));
      // The start finds the table's schema. But it may itself be waiting for the connection that the caller holds.
      if (!table.isCreated) await atMost(START_WAIT_MS, table.created);
      await client.query(
        `insert into ${table.name} (topic, subject_hash, entry) select $1, subject_hash, entry
        from unnest($2::text[], $3::text[]) with ordinality as added (subject_hash, entry, place) order by place`,
        [topic.name, hashes, entries],
      );
    },
    stop: () =>
      table.close(async () => {
        await untraced(() => relay?.sweep());
        await relay?.stop();
      }),
  };
}
