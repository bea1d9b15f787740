// Sends one event to itself with no runService, stops each part, and does not call process.exit.
const { Broker, flushTelemetry, publisher, subscribe, topic } = require('waybill');
const { z } = require('zod');

const pings = topic('pings', {
  source: '/test',
  events: { ping: z.object({}) },
  subscriptions: { pongs: ['ping'] },
});

async function main() {
  const broker = new Broker([process.env.RABBITMQ_URL]);
  const publish = publisher(broker, pings);
  const handled = Promise.withResolvers();
  const consumer = subscribe(broker, pings, 'pongs', async () => handled.resolve());

  if (!process.env.STOP_AT_ONCE) {
    await broker.started;
    await publish(pings.event('ping', {})).then(
      () => handled.promise,
      (error) => console.log(error.name),
    );
  }
  await consumer.drain();
  await broker.stop();
  await flushTelemetry();
}

main();
