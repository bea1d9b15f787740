// npm run soak: load while parts are killed and cut at random, then a reconciliation.
import { randomInt } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { program } from 'commander';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';
import { poll } from '../../shared/testing/until.ts';
import { type Evidence, gather } from '../support/evidence.ts';
import { startFleet } from '../support/fleet.ts';
import { reconcile, summary } from '../support/reconcile.ts';
import { listOf } from '../support/settle.ts';
import { startTraffic } from '../support/traffic.ts';
import { inflict, plan, possibleFaults } from './faults.ts';
import { keepResyncing } from './resyncs.ts';
import { ownServers, whole } from './script.ts';

const RATE = 220;
const PROGRESS_MS = 30_000;
const FULL_RUN = { changes: 200_000, faults: 200 };
const MAX_SECONDS = 7200;

const options = program
  .name('npm run soak --')
  .option('--seed <number>', 'decides the faults and their times (default: a random one)', whole(0, 2 ** 32))
  .option('--seconds <number>', 'how long (default: to 200,000 changes and 200 faults)', whole(10, MAX_SECONDS))
  .option('--rate <number>', 'the most changes a second', whole(1, 10_000), RATE)
  .option('--evidence', 'write the evidence to a file even if the run passes')
  .parse()
  .opts();
const { seed = randomInt(1_000_000), seconds, rate } = options;
if (!seconds && process.platform !== 'linux')
  program.error('A full run reads memory from /proc. Run it on Linux, or make a short one with --seconds 60.');

const isFull = (changes: unknown[], faults: unknown[]) =>
  changes.length >= FULL_RUN.changes && faults.length >= FULL_RUN.faults;

// After a crash RabbitMQ may miss a retry that is due, and by default looks again only three minutes later.
process.env.RABBITMQ_SERVER_START_ARGS = '-rabbit dead_letter_worker_publisher_confirm_timeout 10000';

async function soak() {
  await using servers = await ownServers();
  const { mongo, rabbitmq, redis } = servers;
  const ways = await Promise.all([mongo, rabbitmq, redis].map(({ port }) => startProxy({ host: '127.0.0.1', port })));
  const [toMongo, toRabbitMq, toRedis] = ways;
  const amqpUrl = `amqp://guest:guest@127.0.0.1:${toRabbitMq.port}`;
  await using fleet = await startFleet({
    mongo: (database) => `mongodb://127.0.0.1:${toMongo.port}/${database}`,
    rabbitmq: amqpUrl,
    redis: `redis://127.0.0.1:${toRedis.port}`,
  });
  const possible = possibleFaults(
    fleet,
    { MongoDB: mongo, RabbitMQ: rabbitmq, Redis: redis },
    { MongoDB: toMongo, RabbitMQ: toRabbitMq, Redis: toRedis },
  );

  const traffic = startTraffic(fleet, rate);
  function tell(text: string) {
    const elapsed = ((Date.now() - traffic.load.startMs) / 1000).toFixed(0);
    console.log(`${elapsed.padStart(4)} s ${String(traffic.changes.length).padStart(6)} changes  ${text}`);
  }
  const urls = { mongo: mongo.url, rabbitmq: rabbitmq.url, redis: redis.url };
  const end = new AbortController();
  const run = { signal: end.signal, tell };
  const faults: Evidence['faults'] = [];
  function tellProgress() {
    const perSecond = (1000 * traffic.changes.length) / (Date.now() - traffic.load.startMs);
    const minutes = (FULL_RUN.changes - traffic.changes.length) / perSecond / 60;
    const toGo = seconds || minutes < 0 ? '' : `, about ${minutes.toFixed(0)} min to go`;
    const left = listOf(traffic.hopsLeft()).join(', ') || 'nothing';
    tell(`PROGRESS ${perSecond.toFixed(0)} a second${toGo}. Still to come: ${left}. ${ownUsage()}`);
  }
  const progress = setInterval(tellProgress, PROGRESS_MS);

  const resyncs = keepResyncing(fleet, traffic, { ...urls, rabbitmq: amqpUrl }, run);
  await Promise.all([
    inflict(plan(possible, seed, MAX_SECONDS), faults, run),
    poll(() => !seconds && isFull(traffic.changes, faults), (seconds ?? MAX_SECONDS) * 1000).then(() => end.abort()),
  ]);
  tell('all is healed');
  const evidence = await gather(fleet, traffic, urls, { faults, resyncs });
  clearInterval(progress);
  tell('the evidence is gathered');
  return evidence;
}

function ownUsage() {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
  return `This script has used ${((userCPUTime + systemCPUTime) / 1e6).toFixed(0)} s of CPU and ${(maxRSS / 1024).toFixed(0)} MiB.`;
}

function* linesOf(evidence: Evidence) {
  for (const [kind, items] of Object.entries(evidence))
    for (const item of [items].flat()) yield `${JSON.stringify({ [kind]: item })}\n`;
}

console.log(`Seed ${seed}. Starting the servers and two instances of each service ...`);
const evidence = await soak();
const start = performance.now();
const result = reconcile(evidence);
const took = (performance.now() - start) / 1000;
console.log(`\n${summary(result)}\n`);
console.log(`The reconciliation took ${took.toFixed(1)} s. ${ownUsage()}`);

const isTooSmall = !seconds && !isFull(evidence.changes, evidence.faults);
if (isTooSmall) console.log(`Failed. ${MAX_SECONDS} s were not enough for a full run.`);
const hasViolations = Object.values(result.violations).some((cases) => cases.length > 0);
if (hasViolations || options.evidence) {
  const file = join(await mkdtemp(join(tmpdir(), 'waybill-soak-')), 'evidence.jsonl');
  await pipeline(linesOf(evidence), createWriteStream(file));
  console.log(`${hasViolations ? 'Failed. ' : ''}Every change, look-up, fault and span is in ${file}`);
}
console.log(`To have the same faults again: npm run soak -- --seed ${seed}${seconds ? ` --seconds ${seconds}` : ''}`);
process.exit(hasViolations || isTooSmall ? 1 : 0);
