// Reads the messages of a queue, and gives each its turn after the earlier ones of its subject.
import type { Message } from 'amqplib';
import { within } from '../async/deadline.ts';
import { KeyedQueue } from '../async/keyed-queue.ts';
import { type Decoded, decodeAsync, open, thrownBy, Unreadable } from './decode.ts';
import { asCloudEvent } from './plain-json.ts';
import type { Topic } from './topic.ts';

/** Only an async schema can take this long. Later messages wait for it, because it may be of their subject. */
const SCHEMA_MS = 5000;

type Work = (read: Decoded & { message: Message }) => Promise<void>;

export function intake(topic: Topic, queue: string): (message: Message, work: Work) => Promise<void> {
  const [arrivals, bySubject] = [new KeyedQueue(), new KeyedQueue()];

  async function read(message: Message): Promise<Decoded & { subject?: string }> {
    try {
      const { headers, event } = await within(SCHEMA_MS, 'The schema', decodeAsync(topic, queue, message));
      if (event instanceof Unreadable) return { headers, event };
      return { headers, event, subject: topic.subject?.(event.data) ?? event.id };
    } catch (error) {
      return { headers: open(message).headers, event: thrownBy(error) };
    }
  }

  return async (received, work) => {
    const message = asCloudEvent(received, topic.subscriptions[queue]);
    const reading = read(message);
    const { subject, ...decoded } = await arrivals.run(queue, () => reading);
    const run = (): Promise<void> => work({ ...decoded, message });
    return subject === undefined ? run() : bySubject.run(subject, run);
  };
}
