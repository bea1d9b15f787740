// Two consumers whose handlers hang if the event says so. Only one has a timeout.
import { Broker, commonConfig, logger, runService, subscribe, topic } from 'waybill';
import { z } from 'zod';

const log = logger('jobs');
const jobs = topic('jobs', {
  source: '/jobs',
  events: { bounded: z.object({ hang: z.boolean() }), open: z.object({ hang: z.boolean() }), retired: z.object({}) },
  subscriptions: { 'jobs.bounded': ['bounded'], 'jobs.open': ['open'] },
});
const released = Promise.withResolvers();
process.on('SIGUSR2', released.resolve);

async function handle({ data }, signal) {
  signal?.addEventListener('abort', () => log.info('Aborted'));
  if (data.hang) await released.promise;
}

await runService({
  name: 'jobs',
  port: 0,
  config: commonConfig,
  start(settings, use) {
    const broker = use(new Broker(settings.RABBITMQ_URL));
    use(subscribe(broker, jobs, 'jobs.bounded', handle, { timeoutMs: 500, retryDelaysMs: [1] }));
    use(subscribe(broker, jobs, 'jobs.open', handle));
    return { routes: [] };
  },
});
