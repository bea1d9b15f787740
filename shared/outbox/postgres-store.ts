// The unsent events as rows of one table, which all topics share. Ids come from a sequence, so a transaction that
// commits before another adds its events has the lower ones. A sent row is deleted: no cursor can pass over a late commit.
import { type Entry, LEASE_MS, MAX_COUNTED, type Store, SWEEP_BYTES } from './store.ts';

export type Query = <Row>(text: string, values?: unknown[]) => Promise<Row[]>;

/**
 * `entry` is JSON kept as text, because jsonb cannot hold a NUL character. `id` has no index of its own: the planner
 * would walk that one, and so the whole backlog, to find each subject's oldest row.
 */
const TABLE = `
create table if not exists waybill_outbox (
  id bigint generated always as identity,
  topic text not null,
  subject_hash text not null,
  entry text not null,
  refusals integer not null default 0,
  added_at timestamptz not null default clock_timestamp(),
  due_at timestamptz not null default clock_timestamp(),
  primary key (topic, subject_hash, id)
);
create index if not exists waybill_outbox_due on waybill_outbox (topic, due_at);`;

/** "If not exists" alone fails when two instances start at once, and needs the right to create even if the table is there. */
export const CREATE_TABLE = `do $$ begin
  perform pg_advisory_xact_lock(hashtext('waybill_outbox'));
  if to_regclass('waybill_outbox') is null then ${TABLE} end if;
end $$`;

export const INSERT = `insert into waybill_outbox (topic, subject_hash, entry)
  select $1, subject_hash, entry from unnest($2::text[], $3::text[]) with ordinality as added (subject_hash, entry, place)
  order by place`;

/** Whoever leases a subject's oldest row gets the rows behind it too. */
const LEASE = `with heads as (
    select subject_hash, due_at from waybill_outbox head, lateral (
      select min(id) from waybill_outbox where topic = $1 and subject_hash = head.subject_hash) oldest
    where topic = $1 and due_at <= now() and id <= oldest.min
    order by due_at limit $2 for update of head skip locked
  ), taken as (
    select subject_hash, id, sum(bytes) over (order by heads.due_at, id) - bytes as bytes_before from heads, lateral (
      select id, octet_length(entry) as bytes from waybill_outbox
      where topic = $1 and subject_hash = heads.subject_hash order by id limit $2) behind
    order by heads.due_at, id limit 5 * $2
  ), leased as (
    update waybill_outbox set due_at = now() + interval '${LEASE_MS} ms'
    where topic = $1 and (subject_hash, id) in (select subject_hash, id from taken where bytes_before < ${SWEEP_BYTES})
    returning *
  ) select * from leased order by id`;

interface Row {
  id: string;
  subject_hash: string;
  entry: string;
  refusals: number;
}

const entryOf = ({ id, entry, refusals }: Row): Entry => ({ ...JSON.parse(entry), id: String(id), refusals });

export function postgresStore(query: Query, topic: string): Store {
  const ofSubject = 'where topic = $1 and subject_hash = $2';
  return {
    sweepEveryMs: 200,
    labels: { 'db.collection.name': 'waybill_outbox', 'messaging.destination.name': topic },
    async read(key) {
      const rows = await query<Row>(`select * from waybill_outbox ${ofSubject} order by id limit 200`, [topic, key]);
      return rows.map(entryOf);
    },
    async leaseDue(about) {
      const bySubject = Map.groupBy(await query<Row>(LEASE, [topic, about]), (row) => row.subject_hash);
      return new Map([...bySubject].map(([key, rows]) => [key, rows.map(entryOf)]));
    },
    async postpone(key, { refusals }, ms) {
      const later = `refusals = $3, due_at = now() + $4 * interval '1 ms'`;
      await query(`update waybill_outbox set ${later} ${ofSubject}`, [topic, key, refusals, ms]);
    },
    async clear(sent) {
      const rows = 'topic = $1 and subject_hash = any ($2) and id = any ($3)';
      await query(`delete from waybill_outbox where ${rows}`, [
        topic,
        sent.map(({ key }) => key),
        sent.map(({ id }) => id),
      ]);
    },
    async backlog() {
      const [found] = await query<{ events: string; age: string | null }>(
        `select count(*) as events, extract(epoch from now() - min(added_at)) as age
        from (select added_at from waybill_outbox where topic = $1 order by due_at limit ${MAX_COUNTED}) oldest`,
        [topic],
      );
      return { events: Number(found?.events), oldestSeconds: Math.max(0, Number(found?.age)) };
    },
  };
}
