// The unsent events as rows of one table, which all topics share. Ids come from a sequence, so a transaction that
// commits before another adds its events has the lower ones. A sent row is deleted: no cursor can pass over a late commit.
// Each statement reads a bounded range of one index, and then changes the rows that it found by their address, `ctid`.
import { literal, type Table } from './postgres-table.ts';
import { type Entry, LEASE_MS, MAX_COUNTED, type Store, SWEEP_BYTES } from './store.ts';

/** `entry` is JSON kept as text, because jsonb cannot hold a NUL character. */
export const DEFINITION = `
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

/** A sweep takes at most this many subjects, which share the rows. One subject gets no more than it can send in a lease. */
const SUBJECTS = 500;
const ROWS = 1500;
const ROWS_A_SUBJECT = 200;

interface Row {
  id: string;
  subject_hash: string;
  entry: string;
  refusals: number;
}

const entryOf = ({ id, entry, refusals }: Row): Entry => ({ ...JSON.parse(entry), id: String(id), refusals });
const list = (texts: string[]): string => `array[${texts.map(literal).join()}]::text[]`;

export function postgresStore(table: Table, topic: string): Store {
  const ofTopic = `from ${table.name} where topic = ${literal(topic)}`;
  const keys = async (text: string): Promise<string[]> => (await table.query<Row>(text)).map((row) => row.subject_hash);
  let lastInTurn = '';

  /** The subjects of the oldest due rows. If more is due, all of those may be waiting behind a refused or leased row. */
  async function candidates(): Promise<string[]> {
    const due = `select subject_hash ${ofTopic} and due_at <= now() order by due_at`;
    const oldest = await keys(`${due} limit ${SUBJECTS}`);
    if (oldest.length < SUBJECTS) return oldest;
    // So also look at the newest, and at all subjects in turn, with one step in the index for each.
    const newest = await keys(`${due} desc limit ${SUBJECTS}`);
    const inTurn = await keys(`with recursive turn (subject_hash) as (
        select ${literal(lastInTurn)} union all select later.* from turn, lateral (
          select subject_hash ${ofTopic} and subject_hash > turn.subject_hash order by subject_hash limit 1) later
      ) select * from turn offset 1 limit ${SUBJECTS}`);
    lastInTurn = inTurn[SUBJECTS - 1] ?? '';
    return [...oldest, ...newest, ...inTurn];
  }

  /**
   * A subject is due if its oldest row, the head, is. Whoever locks the head gets the rows behind it too.
   * `clock_timestamp()` here, like `id::text` below, is a condition that no index can serve, so the planner goes by `ctid`.
   */
  const lease = (subjects: string[]): string => `with heads as (
      select head.* from unnest(${list(subjects)}) subject, lateral (
        select ctid, refusals = 0 or due_at <= now() as is_moving
        ${ofTopic} and subject_hash = subject order by id limit 1) head
    ), locked as (
      select subject_hash as subject, id as head, due_at from ${table.name}
      where ctid = any (array(select ctid from heads)) and due_at <= clock_timestamp()
      order by refusals, due_at limit ${SUBJECTS} for update skip locked
    ), taken as (
      select behind.*, sum(bytes) over (order by locked.due_at, id) - bytes < ${SWEEP_BYTES} as fits from locked, lateral (
        select ctid, *, octet_length(entry) as bytes ${ofTopic} and subject_hash = subject and id >= head
        order by id limit (select least(${ROWS_A_SUBJECT}, ${ROWS} / greatest(1, count(*))) from heads where is_moving)) behind
    ), leased as (
      update ${table.name} set due_at = now() + interval '${LEASE_MS} ms'
      where ctid = any (array(select ctid from taken where fits))
    ) select id, subject_hash, entry, refusals from taken where fits order by id`;

  return {
    sweepEveryMs: 200,
    labels: { 'db.collection.name': 'waybill_outbox', 'messaging.destination.name': topic },
    async read(key) {
      const text = `select * ${ofTopic} and subject_hash = ${literal(key)} order by id limit ${ROWS_A_SUBJECT}`;
      return (await table.query<Row>(text)).map(entryOf);
    },
    async leaseDue() {
      const subjects = [...new Set(await candidates())];
      const rows = subjects.length > 0 ? await table.query<Row>(lease(subjects)) : [];
      return new Map([...Map.groupBy(rows, (row) => row.subject_hash)].map(([key, own]) => [key, own.map(entryOf)]));
    },
    async postpone(key, { id, refusals }, ms) {
      const waiting = `${ofTopic} and subject_hash = ${literal(key)} and id >= ${literal(id)}`;
      await table.query(`update ${table.name} set refusals = ${refusals}, due_at = now() + interval '${ms} ms'
        where ctid = any (array(select ctid ${waiting} order by id limit ${SUBJECTS}))`);
    },
    async clear(sent) {
      const ids = list(sent.map(({ id }) => id));
      await table.query(`delete from ${table.name} where id::text = any (${ids}) and ctid = any (array(
        select (select ctid ${ofTopic} and subject_hash = subject and id >= sent_id order by id limit 1)
        from unnest(${list(sent.map(({ key }) => key))}, ${ids}::bigint[]) sent (subject, sent_id)))`);
    },
    async backlog() {
      const [found] = await table.query<{ events: string; age: string | null }>(
        `select count(*) as events, extract(epoch from now() - min(added_at)) as age
        from (select added_at ${ofTopic} order by due_at limit ${MAX_COUNTED}) oldest`,
      );
      return { events: Number(found?.events), oldestSeconds: Math.max(0, Number(found?.age)) };
    },
  };
}
