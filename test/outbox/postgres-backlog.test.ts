// A sweep's cost does not depend on what waits behind it. The cost is what PostgreSQL says that it has read.
import { expect, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { times } from '../support/client.ts';
import { fillOutbox } from './backlog.ts';
import { sql, withPostgres } from './postgres-rig.ts';
import { bookings, changed } from './rig.ts';

const { prepare } = withPostgres();
const ROWS = 40_000;

async function withTable() {
  const rig = await prepare();
  const { url, started } = rig;
  await (await started()).stop();
  await sql(url, 'alter table waybill_outbox set (autovacuum_enabled = off)');

  /** A session reports its figures when it ends. */
  async function rowsRead() {
    const others = `select from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()`;
    await until('the other sessions have ended', async () => (await sql(url, others)).length === 0);
    const [{ rows }] = await sql(
      url,
      `select seq_tup_read + (select sum(idx_tup_read) from pg_stat_user_indexes) as rows from pg_stat_user_tables`,
    );
    return Number(rows);
  }
  return { ...rig, rowsRead };
}

const EMPTY = 'analyze waybill_outbox';
// PostgreSQL then believes that the table's pages hold no rows, however many pages there are.
const EMPTIED = `${fillOutbox(500, 'n')}; delete from waybill_outbox; analyze waybill_outbox`;

test.for([
  ['100 subjects that take turns', 'n % 100', '', 'analyze waybill_outbox'],
  ['100 subjects, one after the other', `n / ${ROWS / 100}`, EMPTIED, ''],
  ['one subject', '1', EMPTY, ''],
  ['a subject for each row, in a table that was analysed while empty', 'n', EMPTY, ''],
  ['a subject for each row, in a table that was analysed when just emptied', 'n', EMPTIED, ''],
])('a sweep reads a small part of a backlog: %s', async ([, subject, before, after]) => {
  const { url, instance, diary, rowsRead } = await withTable();
  await sql(url, `${before}; ${fillOutbox(ROWS, subject)}; ${after}`);
  const readBefore = await rowsRead();

  const { outbox, stop } = instance({ statement_timeout: 10_000 });
  await outbox.started;
  // A stop waits for the first sweep, and sweeps once more.
  await stop();

  expect((await rowsRead()) - readBefore).toBeLessThan(ROWS / 2);
  await diary.has('1');
  const [{ count }] = await sql(url, 'select count(*)::int from waybill_outbox');
  expect(count).toBeLessThanOrEqual(ROWS - 200);
});

test('a refused subject with a huge backlog delays no other, and its refusal reads little', async () => {
  const { url, started, diary, rowsRead } = await withTable();
  // The good events lie in the middle, so they are neither the oldest nor the newest.
  await sql(url, fillOutbox(ROWS, `case when n in (20000, 20001) then 'good' else 'refused' end`));
  const readBefore = await rowsRead();
  function attributes({ bookingId }) {
    if (bookingId === 'refused') throw new Error('Refused');
    return {};
  }

  await (await started({ topic: { ...bookings, attributes } })).stop();

  expect((await rowsRead()) - readBefore).toBeLessThan(ROWS / 2);
  await diary.has('20000', '20001');
  expect(diary.labels()).toEqual(['20000', '20001']);
  expect(await sql(url, 'select refusals from waybill_outbox where id = 1')).toEqual([{ refusals: 1 }]);
});

test('a new event leaves with the next sweep, while thousands of refused subjects have rows waiting', async () => {
  const { url, started, diary } = await withTable();
  await sql(url, fillOutbox(ROWS, 'n % 10000'));
  await sql(url, `update waybill_outbox set refusals = 6, due_at = now() + interval '5 min' where id <= 10000`);
  await sql(url, fillOutbox(1, `'good'`));

  await (await started()).stop();

  await diary.has('1');
  expect(diary.all).toMatchObject([{ bookingId: 'good' }]);
});

test('three instances drain a backlog in the order of each subject', async () => {
  const { url, started, diary, isEmpty } = await withTable();
  await sql(url, fillOutbox(3000, 'case when n % 2 = 0 then n % 20 else n % 601 end'));
  const [{ commit }] = await times(3, () => started());
  await commit(changed('0', '3001'));

  await isEmpty();
  await until('all have arrived', () => diary.labels().length === 3001);
  for (const subject of new Set(diary.all.map(({ bookingId }) => bookingId))) {
    const labels = diary.labels(subject);
    expect(labels).toEqual(labels.toSorted((a, b) => a - b));
  }
});
