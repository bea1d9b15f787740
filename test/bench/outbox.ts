// npm run bench:outbox: how fast one relay drains a PostgreSQL backlog. It fails if a larger backlog leaves too slowly.
import { connect } from 'amqplib';
import { program } from 'commander';
import pg from 'pg';
import { Broker } from '../../shared/messaging/broker.ts';
import { declareTopology } from '../../shared/messaging/topology.ts';
import { postgresOutbox } from '../../shared/outbox/postgres.ts';
import { poll } from '../../shared/testing/until.ts';
import { fillOutbox } from '../outbox/backlog.ts';
import { bookingsTopic } from '../outbox/bookings.ts';
import { ownServers, whole } from '../soak/script.ts';
import { startPostgres } from '../support/postgres.ts';

const SIZES = [100_000, 1_000_000];
const SUBJECTS = { '100 subjects': 'n % 100', 'a subject a row': 'n' };
const MIN_RATE = 1000;
const QUEUE = 'bookings.diary';

const { seconds } = program
  .name('npm run bench:outbox --')
  .option('--seconds <n>', 'the longest that each case may drain', whole(1, 3600), 1200)
  .parse()
  .opts();

await using servers = await ownServers();
await using postgres = await startPostgres();
const topic = { ...bookingsTopic(), subscriptions: { [QUEUE]: ['booking.changed'] } };

/** Counts the first delivery of each event, and those that come before an earlier one of their subject. */
async function listen(rows: number) {
  const connection = await connect(servers.rabbitmq.url);
  const channel = await connection.createConfirmChannel();
  await declareTopology(channel, topic);
  await channel.purgeQueue(QUEUE);
  const isSeen = new Uint8Array(rows + 1);
  const latest = new Map<string, number>();
  const counts = { arrived: 0, repeats: 0, outOfOrder: 0 };
  function count({ content }) {
    const { bookingId, label } = JSON.parse(content);
    if (isSeen[label]) return void counts.repeats++;
    isSeen[label] = 1;
    counts.arrived++;
    if (Number(label) < latest.get(bookingId)) counts.outOfOrder++;
    latest.set(bookingId, Number(label));
  }
  await channel.consume(QUEUE, count, { noAck: true });
  return { counts, [Symbol.asyncDispose]: () => connection.close() };
}

async function drain(rows: number, subject: string) {
  const pool = new pg.Pool({ connectionString: postgres.url });
  const broker = new Broker([servers.rabbitmq.url]);
  const creator = postgresOutbox(pool, broker, topic);
  await Promise.all([creator.started, broker.started]).then(creator.stop);
  // An outbox is mostly empty when it is analysed.
  await pool.query(`truncate waybill_outbox; analyze waybill_outbox; ${fillOutbox(rows, subject)}`);
  await using listener = await listen(rows);

  const start = performance.now();
  const outbox = postgresOutbox(pool, broker, topic);
  await poll(() => listener.counts.arrived === rows, seconds * 1000);
  const result = { ...listener.counts, rate: (listener.counts.arrived * 1000) / (performance.now() - start) };
  await outbox.stop();
  await Promise.all([broker.stop(), pool.end()]);
  return result;
}

const figure = (value: number) => Math.round(value).toLocaleString('en').padStart(9);
const failures: string[] = [];
for (const [name, subject] of Object.entries(SUBJECTS)) {
  const rates: number[] = [];
  for (const rows of SIZES) {
    const { rate, arrived, repeats, outOfOrder } = await drain(rows, subject);
    console.log(
      `${name.padEnd(15)} ${figure(rows)} rows: ${figure(rate)} a second, ${figure(arrived)} sent, ${repeats} twice`,
    );
    if (outOfOrder > 0) failures.push(`${name}: ${outOfOrder} events came out of order`);
    rates.push(rate);
  }
  const [smaller, larger] = rates;
  if (larger < smaller / 2) failures.push(`${name}: the larger backlog left at less than half the rate`);
  if (larger < MIN_RATE) failures.push(`${name}: the larger backlog left at less than ${MIN_RATE} a second`);
}
for (const failure of failures) console.error(failure);
process.exitCode = failures.length > 0 ? 1 : 0;
