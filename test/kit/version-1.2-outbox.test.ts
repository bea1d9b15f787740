// Release 1.2's PostgreSQL outbox and today's, on one table.
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { until } from '../../shared/testing/until.ts';
import { sql, withPostgres } from '../outbox/postgres-rig.ts';
import { changed } from '../outbox/rig.ts';
import { times } from '../support/client.ts';
import { noHistory, releasedSource } from '../support/released.ts';

describe.skipIf(noHistory())("beside release 1.2's PostgreSQL outbox", () => {
  const { prepare } = withPostgres();

  async function withRelease() {
    const rig = await prepare();
    const source = await releasedSource('1.2');
    const { Broker } = await import(join(source, 'shared/messaging/broker.ts'));
    const { postgresOutbox } = await import(join(source, 'shared/outbox/postgres.ts'));
    const broker = new Broker([rig.rabbit.url]);
    onTestFinished(() => broker.stop());
    return {
      ...rig,
      versions: { released: { open: postgresOutbox, through: broker, application_name: '1.2' }, today: {} },
    };
  }

  test.for([
    ['released', 'today'],
    ['today', 'released'],
  ])('what the %s code stores, also around a refusal, the %s relay sends in order', async ([writes, sends]) => {
    const { started, versions, diary, url, isEmpty, fillBilling } = await withRelease();
    const makeRoom = await fillBilling();
    const writer = await started(versions[writes]);
    await writer.commit(changed('a', 'refused'), changed('a', 'behind'));
    await until('it is refused', async () => (await sql(url, 'select from waybill_outbox where refusals > 0')).length);
    await writer.outbox.stop();
    await writer.commit(changed('a', 'last'), changed('b', 'odd', "\0 ' \\ 😀"));
    await makeRoom();

    await started(versions[sends]);

    await Promise.all([diary.has('last', 'odd'), isEmpty()]);
    expect(diary.labels('a')).toEqual(['refused', 'behind', 'last']);
    expect(diary.all).toContainEqual(expect.objectContaining({ note: "\0 ' \\ 😀", cloudEvents_subject: 'b' }));
  });

  test('both write and send side by side, and each subject keeps its order', async () => {
    const { started, versions, diary, url, isEmpty } = await withRelease();
    const instances = await Promise.all(Object.values(versions).map(started));
    // Each relay's deletions are noted under the name of its connection.
    await sql(
      url,
      `create table senders (name text);
      create function note() returns trigger language plpgsql
        as $$ begin insert into senders values (current_setting('application_name')); return null; end $$;
      create trigger sent after delete on waybill_outbox for each row execute function note()`,
    );
    const bothHaveSent = async () => (await sql(url, 'select distinct name from senders')).length === 2;

    const subjects = ['a', 'b', 'c', 'd', 'e'];
    const labels = [];
    await until('each relay has sent some', async () => {
      for (const { commit } of instances) {
        const label = `${labels.length}`;
        labels.push(label);
        await times(subjects.length, (at) => commit(changed(subjects[at], label)));
      }
      return labels.length >= 60 && bothHaveSent();
    });

    await isEmpty();
    await expect.poll(() => subjects.map((subject) => diary.labels(subject))).toEqual(subjects.map(() => labels));
  });
});
