// One PostgreSQL for a file of tests, with a database and a virtual host for each test.
import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { afterAll, beforeEach, onTestFinished } from 'vitest';
import { postgresOutbox } from '../../shared/outbox/postgres.ts';
import { until } from '../../shared/testing/until.ts';
import { needLocalServers } from '../support/local-servers.ts';
import { startPostgres } from '../support/postgres.ts';
import { bookings, startRig } from './rig.ts';

export async function sql(url, text, values?) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text, values).finally(() => client.end())).rows;
}

export function withPostgres() {
  let postgres;
  beforeEach(async (context) => {
    await needLocalServers(context, ['postgres']);
    postgres ??= await startPostgres();
  });
  afterAll(() => postgres?.stop());

  async function createDatabase() {
    const name = `test_${randomUUID().slice(0, 8)}`;
    await sql(postgres.url, `create database ${name}`);
    return { name, url: postgres.url.replace(/postgres$/, name) };
  }

  async function prepare() {
    const { name, url } = await createDatabase();
    const rig = await startRig();
    const broker = await rig.broker();

    function instance({ topic = bookings, open = postgresOutbox, through = broker, ...options } = {}) {
      const pool = new pg.Pool({ connectionString: url, ...options });
      const outbox = open(pool, through, topic);
      const stop = () => outbox.stop().then(() => pool.ending || pool.end());
      onTestFinished(stop);
      async function begin(...events) {
        const client = await pool.connect();
        await client.query('begin');
        await outbox.add(client, ...events).catch((error) => {
          client.release(true);
          throw error;
        });
        return (end = 'commit') => client.query(end).finally(() => client.release());
      }
      return { outbox, pool, stop, begin, commit: async (...events) => (await begin(...events))() };
    }
    const started = async (options?) => {
      const one = instance(options);
      await one.outbox.started;
      return one;
    };
    const isEmpty = () => until('the outbox is empty', async () => !(await sql(url, 'table waybill_outbox')).length);
    return { ...rig, name, url, broker, instance, started, isEmpty };
  }

  return { postgres: () => postgres, createDatabase, prepare };
}
