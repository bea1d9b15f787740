// One run of a command over the dead letters: which queues it reads, when it stops, and what it says on the way.
import { commonConfig, readConfig } from '../../shared/lifecycle/config.ts';
import { deadQueue } from '../../shared/messaging/topology.ts';
import { addresses } from '../stack/addresses.ts';
import { type DeadLetter, DeadLetters } from './dead-letters.ts';
import { KNOWN_QUEUES, type Source } from './summary.ts';

const PROGRESS_MS = 1000;
const PROGRESS_STEP = 100;

export interface Where {
  queue?: string[];
  from?: string[];
}

export interface Search {
  broker: DeadLetters;
  /** Those with the ids, or all. It ends early at an interrupt. */
  letters: AsyncGenerator<DeadLetter>;
  interrupted: AbortSignal;
}

export async function search(where: Where, ids: string[], work: (search: Search) => Promise<void>): Promise<void> {
  const sources = sourcesOf(where);
  const env = { RABBITMQ_URL: process.env.RABBITMQ_URL?.trim() || addresses().amqp };
  const broker = await DeadLetters.connect(readConfig(commonConfig, env).RABBITMQ_URL);
  const interrupted = interruption();
  try {
    // All names first, so that a misspelt one stops a replay before it has begun.
    for (const source of sources) await broker.mustExist(source);
    await work({ broker, letters: matching(broker, sources, ids, interrupted), interrupted });
    await broker.finish();
  } catch (error) {
    throw explained(broker.failure) ?? error;
  } finally {
    await broker.close();
  }
}

function sourcesOf({ queue, from }: Where): Source[] {
  if (queue && from) throw new Error('Give either --queue or --from. A replay always goes to the queue that failed.');
  if (from?.includes('')) throw new Error('Give --from the name of a queue.');
  if (from) return [...new Set(from)].map((name) => ({ name }));
  const subscriptions = queue?.map((name) => name.replace(/\.dead$/, '')) ?? KNOWN_QUEUES;
  return [...new Set(subscriptions)].map((subscription) => ({ name: deadQueue(subscription).name, subscription }));
}

/** An event that died in two subscriptions has the same id in each, so every queue is searched for every id. */
async function* matching(
  broker: DeadLetters,
  sources: Source[],
  ids: string[],
  interrupted: AbortSignal,
): AsyncGenerator<DeadLetter> {
  let passed = 0;
  let progressAt = 0;
  for (const source of sources) {
    const missing = new Set(ids);
    for await (const letter of broker.read(source)) {
      if (interrupted.aborted) return;
      if (ids.length === 0 || missing.delete(letter.summary.id)) {
        yield letter;
        if (ids.length > 0 && missing.size === 0) break;
      } else if (++passed % PROGRESS_STEP === 0 && Date.now() >= progressAt) {
        console.error(`Searched ${passed} dead letters so far`);
        progressAt = Date.now() + PROGRESS_MS;
      }
    }
  }
}

/** Ctrl-C, SIGTERM, or a reader such as `head` that has had enough. A second signal ends the process at once. */
function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => controller.abort());
  process.stdout.on('error', () => controller.abort());
  return controller.signal;
}

function explained(failure?: Error): Error | undefined {
  if (!failure?.message.includes('not supported by stream')) return failure;
  return new Error('That queue is a stream, from which no message can be taken out. Use a classic or a quorum queue.');
}
