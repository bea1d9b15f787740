// Another team's producer and consumer, on bare amqplib. They own the exchanges and queues of examples/existing-app/payments.js.
import { connect } from 'amqplib';
import express from 'express';

const channel = await (await connect(process.env.RABBITMQ_URL)).createConfirmChannel();
const routes = [
  ['ops.orders', 'order.placed', 'payments.in', { deadLetterExchange: 'ops.failed' }],
  ['ops.payments', 'payment.taken', 'shop.payments'],
  ['ops.failed', 'order.placed', 'ops.graveyard'],
];
for (const [exchange, key, queue, options] of routes) {
  await channel.assertExchange(exchange, 'direct');
  await channel.assertQueue(queue, { ...options, arguments: { 'x-queue-type': 'classic' } });
  await channel.bindQueue(queue, exchange, key);
}

await channel.consume('shop.payments', (message) => {
  console.log(JSON.stringify({ paid: JSON.parse(message.content).id, messageId: message.properties.messageId }));
  channel.ack(message);
});

express()
  .use(express.json())
  .post('/orders', async ({ body }, response) => {
    channel.publish('ops.orders', 'order.placed', Buffer.from(JSON.stringify(body)), { messageId: body.id });
    await channel.waitForConfirms();
    response.json({});
  })
  .listen(process.env.PORT, '127.0.0.1', () => console.log('Listening'));
