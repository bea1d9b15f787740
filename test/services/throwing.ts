// A consumer whose own code goes wrong at the place, and in the way, that each message names.
import { Broker, commonConfig, logger, runService, subscribe, topic } from 'waybill';
import { z } from 'zod';

const log = logger('jobs');
const revoked = Proxy.revocable({}, {});
revoked.revoke();
const VALUES = {
  error: new RangeError('No'),
  text: 'no',
  undefined,
  null: null,
  symbol: Symbol('no'),
  bigint: 1n,
  bare: Object.create(null),
  revoked: revoked.proxy,
};

function trip(here, { place, value }) {
  if (place === here) throw VALUES[value];
  return true;
}

const job = z
  .object({ n: z.int(), subject: z.string(), place: z.string(), value: z.string(), cents: z.string() })
  .refine((data) => trip('refinement', data))
  .refine((data) => data.place !== 'async refinement' || Promise.reject(VALUES[data.value]))
  .transform((data) => trip('transform', data) && { ...data, cents: BigInt(data.cents) });

const jobs = topic('jobs', {
  source: '/jobs',
  events: { job },
  subscriptions: { jobs: ['job'] },
  subject(data) {
    if (data.place === 'async subject') return Promise.reject(VALUES[data.value]);
    return data.place === 'odd subject' ? VALUES[data.value] : trip('subject', data) && data.subject;
  },
  attributes(data) {
    if (data.place === 'async attributes') return Promise.reject(VALUES[data.value]);
    if (data.place === 'odd attributes') return VALUES[data.value];
    if (data.place === 'odd attribute') return { 'job.odd': VALUES[data.value] };
    return trip('attributes', data) && { 'job.cents': data.cents };
  },
});

function handle({ data }) {
  log.info('Ran {N}', { N: data.n });
  trip('handler', data);
  if (data.place === 'async handler') return Promise.reject(VALUES[data.value]);
  if (data.place === 'until') return { kind: 'wait', until: () => trip('until', data) };
  if (data.place === 'verdict')
    return Object.defineProperty({ kind: 'retry' }, 'error', { get: () => trip('verdict', data) });
  if (data.place === 'odd result') return VALUES[data.value];
}

await runService({
  name: 'jobs',
  port: 0,
  config: commonConfig,
  start(settings, use) {
    use(subscribe(use(new Broker(settings.RABBITMQ_URL)), jobs, 'jobs', handle, { retryDelaysMs: [1] }));
  },
});
