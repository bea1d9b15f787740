// Mistakes in a call to `subscribe`, which would otherwise show only as dead letters or as an outage.
import { StartError } from '../health/part.ts';
import type { Broker } from './broker.ts';
import type { Topic } from './topic.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;
/** The events that each queue of a broker has been subscribed for. */
const subscribed = new WeakMap<Broker, Map<string, string>>();

export interface ConsumerOptions {
  /** How many messages are in flight at once. The rest of a backlog waits in the broker. */
  prefetch?: number;
  /** The wait before each retry. After the last retry, the message is a dead letter. */
  retryDelaysMs?: number[];
  /** After this long the attempt has failed, and the handler's signal is aborted. By default there is no limit. */
  timeoutMs?: number;
}

export function checkConsumer(broker: Broker, topic: Topic, queue: string, options: ConsumerOptions): void {
  const { prefetch = 0, retryDelaysMs = [], timeoutMs = 1 } = options;
  const types = topic.subscriptions[queue];
  if (!types) throw new StartError(`The topic ${topic.name} declares no subscription ${queue}`);
  if (![prefetch, ...retryDelaysMs].every((count) => Number.isInteger(count) && count >= 0) || prefetch > 65_535) {
    throw new StartError(
      `The prefetch and the retry delays of ${queue} must be whole numbers, and prefetch at most 65535`,
    );
  }
  if (!(timeoutMs >= 1 && timeoutMs <= MAX_TIMER_MS))
    throw new StartError(`The timeoutMs of ${queue} must be from 1 to ${MAX_TIMER_MS}`);

  const queues = subscribed.get(broker) ?? new Map<string, string>();
  const events = `${topic.name} (${types.toSorted().join(', ')})`;
  const earlier = queues.get(queue) ?? events;
  if (earlier !== events)
    throw new StartError(`The queue ${queue} is subscribed to both ${earlier} and ${events}. Give each its own queue`);
  subscribed.set(broker, queues.set(queue, events));
}
