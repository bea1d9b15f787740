import { declareQueue, retryQueue } from '../../shared/messaging/topology.ts';
import { traceOf } from './traces.ts';

/** Updates a shipment, and follows its mail. */
export async function mailOf(system, number: string, update: string | object = 'Dispatched') {
  const trace = traceOf(system, await system.update(number, update));
  const verdict = async () => (await trace.span('tracking.mail')).attributes['waybill.verdict'];
  const ended = (kind) => trace.span('tracking.mail', ({ attributes }) => attributes['waybill.verdict'] === kind);
  return { number, trace, verdict, ended };
}

/** The same for a new shipment. */
export async function mail(system, receiverEmail = 'ada@example.com') {
  return mailOf(system, (await system.create({ receiverEmail })).number);
}

/** Gives back the mails that are put off for 30 s, as RabbitMQ does when their time is up. */
export async function endWait({ channel }) {
  const queue = retryQueue('tracking.mail', 30_000);
  for (let left = await declareQueue(channel, queue); left > 0; left--) {
    const message = await channel.get(queue.name, { noAck: true });
    if (message) channel.sendToQueue('tracking.mail', message.content, message.properties);
  }
}
