import { setImmediate } from 'node:timers/promises';
import { context, ROOT_CONTEXT } from '@opentelemetry/api';
import { atMost } from './deadline.ts';

const MAX_SIZE = 100;
const MAX_BYTES = 2 ** 22;

/**
 * A round trip costs far more CPU than one more item in it. So the calls that come while one batch is in flight go
 * together in the next, and a lone call does not wait. `run` gives one result for each input, and throws only what
 * would fail every call. A batch that takes longer than `patienceMs` no longer holds up the next.
 */
export function batched<In, Out>(
  run: (inputs: In[]) => Promise<Out[]>,
  patienceMs?: number,
): (input: In, bytes?: number) => Promise<Out> {
  const waiting: { input: In; bytes: number; result: PromiseWithResolvers<Out> }[] = [];
  let isRunning = false;

  async function drain(): Promise<void> {
    while (waiting.length > 0) {
      await setImmediate();
      await (patienceMs ? atMost(patienceMs, runNext()) : runNext());
    }
    isRunning = false;
  }

  async function runNext(): Promise<void> {
    let total = 0;
    const tooMany = waiting.findIndex(({ bytes }, at) => (total += bytes) > MAX_BYTES || at === MAX_SIZE);
    const batch = waiting.splice(0, tooMany === -1 ? MAX_SIZE : Math.max(1, tooMany));
    if (batch.length === 0) return;
    try {
      const results = await run(batch.map(({ input }) => input));
      batch.forEach(({ result }, at) => result.resolve(results[at]!));
    } catch (error) {
      // Fail the waiting calls too. Otherwise each batch in turn would wait for the same outage to fail it.
      for (const { result } of [...batch, ...waiting.splice(0)]) result.reject(error);
    }
  }

  return (input, bytes = 0) => {
    const result = Promise.withResolvers<Out>();
    waiting.push({ input, bytes, result });
    if (!isRunning) {
      isRunning = true;
      // A batch serves many requests, so it belongs to the trace of none.
      void context.with(ROOT_CONTEXT, drain);
    }
    return result.promise;
  };
}
