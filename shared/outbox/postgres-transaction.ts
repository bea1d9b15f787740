// Runs a handler in a transaction that commits only if it is done, and tells the handler's faults from the connection's.
import { once } from 'node:events';
import { within } from '../async/deadline.ts';
import { DONE, type Verdict } from '../messaging/verdict.ts';
import { DEADLINE_MS } from './postgres-table.ts';

/** The server ended a transaction that the handler had kept idle, or open, for too long. */
const TOO_SLOW = ['25P03', '25P04'];
const ROLLED_BACK = 'The handler caught an SQL error and went on, so PostgreSQL rolled its transaction back';

/** As much of a pool's client as the inbox uses. */
export interface PooledClient {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[]; command: string }>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  off(event: 'error', listener: (error: Error) => void): unknown;
  release(isBroken?: boolean): void;
}

interface Work {
  /** The first statement. If it gives no row, there is nothing to do. */
  claim: string;
  handle(): Promise<Verdict>;
  signal: AbortSignal;
  isServerUp(): Promise<boolean>;
}

/** It releases `client`. It throws if the message is not to blame, and the commit may then have been made. */
export async function inTransaction(client: PooledClient, work: Work): Promise<Verdict> {
  const { signal } = work;
  let lost: (Error & { code?: string }) | undefined;
  const onError = (error: Error): void => void (lost ??= error);
  client.on('error', onError);
  const run: PooledClient['query'] = (text) => within(DEADLINE_MS, 'A query of the inbox', client.query(text));

  let handled = DONE;
  try {
    await run('begin');
    const { rows } = await run(work.claim);
    if (rows.length > 0 && !signal.aborted) {
      handled = await Promise.race([work.handle(), once(signal, 'abort').then(() => DONE)]);
    }
    signal.throwIfAborted();
    const verdict = handled.kind === 'done' ? await commit(run) : handled;
    // After a failed commit too: an answer shows that the connection was not the cause.
    if (verdict.kind !== 'done') await run('rollback');
    client.off('error', onError);
    client.release();
    return verdict;
  } catch (error) {
    // This closes the connection, which rolls back. A handler that is still running can write no more.
    client.release(true);
    if (TOO_SLOW.includes(lost?.code ?? '')) return { kind: 'retry', error: lost };
    // The rollback may only have timed out behind a slow query of the handler's.
    if (!lost && handled.kind !== 'done' && (await work.isServerUp())) return handled;
    throw lost ?? error;
  }
}

async function commit(run: PooledClient['query']): Promise<Verdict> {
  try {
    if ((await run('commit')).command === 'ROLLBACK') throw new Error(ROLLED_BACK);
    return DONE;
  } catch (error) {
    return { kind: 'retry', error };
  }
}
