// Hears tracking's reports. Their queue ends with its connection, so no run leaves anything in the way of the next.
import { randomUUID } from 'node:crypto';
import { type ResyncReport, resyncs } from '../../shared/contracts/resync.ts';
import type { Broker } from '../../shared/messaging/broker.ts';
import type { Session } from '../../shared/messaging/connection.ts';
import { open } from '../../shared/messaging/decode.ts';

const REQUESTS = 'tracking.resync';

export interface Reports {
  /** Reports are heard only while there is one. */
  session(): Session | undefined;
  /** The state of tracking's queue at this moment, if the broker answers. */
  requests(): Promise<{ consumerCount: number; messageCount: number } | undefined>;
}

export function listenForReports(broker: Broker, onReport: (report: ResyncReport) => void): Reports {
  const connection = broker.open('waybill resync', async (session) => {
    const { channel, end } = session;
    await broker.declare(session, resyncs);
    const { queue } = await channel.assertQueue(`${REQUESTS}.${randomUUID()}`, { exclusive: true });
    await channel.bindQueue(queue, resyncs.name, 'resync.done');
    await channel.consume(
      queue,
      (message) => {
        if (!message) return end(new Error('The broker cancelled the consumer'));
        const report = resyncs.events['resync.done'].safeParse(open(message).body).data;
        if (report) onReport(report);
      },
      { noAck: true },
    );
  });

  return {
    session: () => connection.session,
    requests: async () => connection.session?.channel.checkQueue(REQUESTS).catch(() => undefined),
  };
}
