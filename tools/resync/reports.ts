// Hears tracking's reports, on a queue of this run's own that keeps them while the command reconnects.
import { atMost } from '../../shared/async/deadline.ts';
import { type ResyncReport, resyncs } from '../../shared/contracts/resync.ts';
import type { Broker } from '../../shared/messaging/broker.ts';
import { open } from '../../shared/messaging/decode.ts';
import { declareQueue } from '../../shared/messaging/topology.ts';

const REQUESTS = 'tracking.resync';
/** RabbitMQ then deletes the queue of a command that was killed. */
const EXPIRES_MS = 300_000;
const DELETE_MS = 2000;

export interface Reports extends AsyncDisposable {
  isConnected(): boolean;
  /** Whether tracking takes requests at this moment. */
  hasConsumer(): Promise<boolean>;
}

export function listenForReports(broker: Broker, run: string, onReport: (report: ResyncReport) => void): Reports {
  const queue = { name: `${REQUESTS}.${run}`, arguments: { 'x-expires': EXPIRES_MS } };
  const connection = broker.open('waybill resync', async (session) => {
    const { channel, ended, end } = session;
    await broker.declare(session, resyncs);
    await declareQueue(channel, queue);
    await channel.bindQueue(queue.name, resyncs.name, 'resync.done');
    await channel.consume(
      queue.name,
      (message) => {
        if (!message) return end(new Error('The broker cancelled the consumer'));
        const report = resyncs.events['resync.done'].safeParse(open(message).body).data;
        if (report) onReport(report);
        if (!ended.aborted) channel.ack(message);
      },
      { consumerTag: run },
    );
  });

  return {
    isConnected: () => connection.session !== undefined,
    async hasConsumer() {
      const state = await connection.session?.channel.checkQueue(REQUESTS).catch(() => undefined);
      return Boolean(state?.consumerCount);
    },
    async [Symbol.asyncDispose]() {
      const { session } = connection;
      const remove = session?.channel.cancel(run).then(() => session.channel.deleteQueue(queue.name));
      if (remove) await atMost(DELETE_MS, remove);
    },
  };
}
