// What a consumer declares on each new connection.
import type { Broker } from './broker.ts';
import type { Session } from './connection.ts';
import type { Topic } from './topic.ts';
import { deadQueue, retryQueue } from './topology.ts';

const REDECLARE_MS = 5000;

export async function prepareQueue(
  broker: Broker,
  session: Session,
  topic: Topic,
  queue: string,
  retryDelaysMs: number[],
): Promise<void> {
  if (topic.declare === false) {
    // Declaring one of each kind now shows at once whether the user may.
    const firstRetry = retryDelaysMs.slice(0, 1).map((ms) => retryQueue(queue, ms));
    return broker.declare(session, topic, [deadQueue(queue), ...firstRetry]);
  }
  await broker.declare(session, topic);
  session.ended.throwIfAborted();
  // Nothing tells a consumer that the exchange, and with it the binding, was deleted.
  const timer = setInterval(() => broker.declare(session, topic).catch(session.end), REDECLARE_MS);
  session.ended.addEventListener('abort', () => clearInterval(timer));
}
