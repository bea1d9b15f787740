// A test with a RabbitMQ of its own. It needs Docker.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { GenericContainer, Wait } from 'testcontainers';
import { Broker, publisher, subscribe } from 'waybill';
import { invoices } from './invoices.js';

test('an issued invoice reaches the books', { timeout: 180_000 }, async (t) => {
  const rabbit = await new GenericContainer('rabbitmq:4.3.5-management')
    .withExposedPorts(5672)
    .withWaitStrategy(Wait.forLogMessage('Server startup complete'))
    .withStartupTimeout(120_000)
    .start();
  const broker = new Broker([`amqp://guest:guest@${rabbit.getHost()}:${rabbit.getMappedPort(5672)}`]);
  t.after(() => broker.stop().then(() => rabbit.stop()));

  const publish = publisher(broker, invoices);
  const received = Promise.withResolvers();
  const consumer = subscribe(broker, invoices, 'invoices.books', async ({ data }) => received.resolve(data));
  await broker.started;
  await publish(invoices.event('invoice.issued', { id: 'A-1', cents: 500 }));

  assert.deepEqual(await received.promise, { id: 'A-1', cents: 500 });
  await consumer.drain();
});
