// One event goes to the kit's consumer and to one on bare amqplib, in the same process.
import { connect } from 'amqplib';
import { Broker, commonConfig, NO_CONTENT, publisher, route, runService, subscribe, topic } from 'waybill';
import { z } from 'zod';

const jobs = topic('jobs', { source: '/jobs', events: { job: z.null() }, subscriptions: { kit: ['job'] } });
const channel = await (await connect(process.env.RABBITMQ_URL)).createChannel();
await channel.assertExchange('jobs', 'topic');
await channel.assertQueue('bare');
await channel.bindQueue('bare', 'jobs', 'job');
await channel.consume('bare', (message) => channel.ack(message));

await runService({
  name: 'jobs',
  port: 0,
  config: commonConfig,
  start(settings, use) {
    const broker = use(new Broker(settings.RABBITMQ_URL));
    const publish = publisher(broker, jobs);
    use(subscribe(broker, jobs, 'kit', async () => {}));
    const handle = () => publish(jobs.event('job', null)).then(() => NO_CONTENT);
    return { routes: [route({ method: 'get', path: '/job', handle })] };
  },
});
