// The idempotent consumer on PostgreSQL. A handler's writes commit together with the event's id, so a repeat does nothing.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { context } from '@opentelemetry/api';
import { bulkhead, type BulkheadPolicy, ExponentialBackoff, handleWhenResult, retry } from 'cockatiel';
import { type Part, StartError } from '../health/part.ts';
import type { Event } from '../messaging/topic.ts';
import { type Handler, type Verdict, verdictOf } from '../messaging/verdict.ts';
import { isConflict, literal, type PostgresPool, Table } from './postgres-table.ts';
import { inTransaction, type PooledClient } from './postgres-transaction.ts';

const DAY_MS = 86_400_000;
const MIN_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 60_000;
const REMOVE_AT_ONCE = 1000;

const DEFINITION = `
create table if not exists waybill_inbox (
  inbox text not null,
  event_hash text not null,
  handled_at timestamptz not null default now(),
  primary key (inbox, event_hash)
);
create index if not exists waybill_inbox_age on waybill_inbox (inbox, handled_at);`;

export interface InboxPool<Client> extends PostgresPool {
  connect(): Promise<Client>;
  /** TypeScript finds `Client` only if this has as many forms as node-postgres's. */
  connect(callback: never): void;
  ending?: boolean;
  options?: { max?: number };
}

export interface PostgresInbox<Client> extends Part {
  /** Resolves when the table is there, and so waits out an outage. It rejects if the table is missing and may not be created. */
  started: Promise<void>;
  /** Gives `handle` a client in a transaction, which commits if it is done. It is not called for an event that was done. */
  once<Of extends Event>(
    handle: (event: Of, client: Client, signal: AbortSignal) => Promise<Verdict | void>,
  ): Handler<Of>;
  stop(): Promise<void>;
}

/** A serialization failure or a deadlock is no fault of the message's, unless it keeps coming. */
const againOnConflict = retry(
  handleWhenResult((verdict) => isConflict((verdict as { error?: unknown }).error)),
  { maxAttempts: 10, backoff: new ExponentialBackoff({ initialDelay: 20, maxDelay: 1000 }) },
);
/** The inboxes of a pool leave one connection free. A handler that also uses the pool would otherwise wait for ever. */
const turnsByPool = new WeakMap<object, BulkheadPolicy>();

export function postgresInbox<Client extends PooledClient>(
  pool: InboxPool<Client>,
  name: string,
  { keepMs = 30 * DAY_MS }: { keepMs?: number } = {},
): PostgresInbox<Client> {
  if (typeof name !== 'string' || !/^\P{Cc}{1,255}$/u.test(name)) {
    throw new StartError('An inbox needs a name of 1 to 255 printable characters');
  }
  if (!(keepMs >= 1 && keepMs <= 36_500 * DAY_MS)) throw new StartError('keepMs must be from 1 ms to 100 years');

  // This also fails on a server that is up and takes no writes.
  const probe = (): Promise<unknown> => table.query(`insert into ${table.name} select '', '' where false`);
  const isServerUp = (): Promise<boolean> => probe().then(Boolean, () => false);
  const table: Table = new Table(pool, 'waybill_inbox', DEFINITION, probe);
  const turns = turnsByPool.get(pool) ?? bulkhead(Math.max(1, (pool.options?.max ?? 10) - 1), Infinity);
  turnsByPool.set(pool, turns);
  const whenReady = (): Promise<void> => table.created.then(() => table.database.whenUp());

  async function attempt(
    event: Event,
    signal: AbortSignal,
    handle: (client: Client) => Promise<Verdict | void>,
  ): Promise<Verdict> {
    if (!table.isCreated || !table.database.isUp) return { kind: 'wait', until: whenReady };
    // A hash fits in an index and in a text column, whatever the id holds.
    const hash = createHash('sha256')
      .update(JSON.stringify([event.tenantId, event.type, event.id]))
      .digest('base64url');
    // If another instance is handling this event, the insert waits for its commit or rollback.
    const claim = `insert into ${table.name} values (${literal(name)}, '${hash}') on conflict do nothing returning 1`;
    try {
      const client = await pool.connect();
      return await inTransaction(client, {
        claim,
        signal,
        isServerUp,
        handle: () => verdictOf(() => handle(client), event),
      });
    } catch (error) {
      void isServerUp();
      return { kind: 'wait', error, until: whenReady };
    }
  }

  async function keepRemovingOldIds(): Promise<void> {
    // Before version 15, PostgreSQL refuses an interval that is written as more than 2 ** 31 ms, or 25 days.
    const old = `from ${table.name} where inbox = ${literal(name)} and handled_at < now() - ${Math.ceil(keepMs)} * interval '1 ms'`;
    const batch = `array(select ctid ${old} order by handled_at limit ${REMOVE_AT_ONCE})`;
    const remove = `delete from ${table.name} where ctid = any (${batch}) returning 1`;
    for (let pauseMs = MIN_PAUSE_MS; ;) {
      await sleep(pauseMs, null, { ref: false });
      if (table.isClosed || pool.ending) return;
      // The table has logged a failure.
      const removed = await table.query(remove).catch(() => []);
      pauseMs = removed.length < REMOVE_AT_ONCE ? Math.min(MAX_PAUSE_MS, MIN_PAUSE_MS + keepMs) : 0;
    }
  }
  table.created.then(keepRemovingOldIds, () => {});

  return {
    dependencies: [table.database],
    started: table.created,
    once:
      (handle) =>
      (event, signal = new AbortController().signal) => {
        // Without the binding, a handler that had to wait would run in the trace of the one before it.
        const work = context.bind(context.active(), () =>
          attempt(event, signal, (client) => handle(event, client, signal)),
        );
        return againOnConflict.execute(() => turns.execute(work, signal), signal);
      },
    stop: () => table.close(),
  };
}
