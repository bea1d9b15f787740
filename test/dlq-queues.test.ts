import { connect } from 'amqplib';
import { expect, onTestFinished, test } from 'vitest';
import { deadQueue, declareQueue } from '../shared/messaging/topology.ts';
import { createVhost } from './support/servers.ts';
import { waybill } from './support/service.ts';

test('`waybill dlq` reads each --queue once, and touches none if one is misspelt', async () => {
  const vhost = await createVhost();
  const connection = await connect(vhost.url);
  onTestFinished(() => connection.close().then(vhost.remove));
  const channel = await connection.createConfirmChannel();
  for (const queue of ['mail', 'books', 'other']) {
    await declareQueue(channel, deadQueue(queue));
    channel.sendToQueue(deadQueue(queue).name, Buffer.from('{}'), { messageId: `of-${queue}` });
  }
  await channel.waitForConfirms();
  const dlq = (command, ...queues) =>
    waybill(['dlq', ...command, ...queues.flatMap((queue) => ['--queue', queue])], { RABBITMQ_URL: vhost.url });

  const refused = await dlq(['replay', '--all'], 'mail', 'boks');
  expect(refused).toEqual({ code: 1, output: expect.stringContaining('Found no queue boks.dead') });
  const { output } = await dlq(['list', '--json'], 'mail', 'books', 'mail.dead');
  expect(JSON.parse(output).map(({ id }) => id)).toEqual(['of-mail', 'of-books']);
});
