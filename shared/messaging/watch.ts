// A handler that hangs keeps its place in the queue. So it can be given a deadline, and a slow one is made known.
import { within } from '../async/deadline.ts';
import { meter } from '../telemetry/instruments.ts';
import { logger } from '../telemetry/log.ts';
import type { Event } from './topic.ts';
import type { Handler, Verdict } from './verdict.ts';

const log = logger('consumer');
const SLOW_MS = 30_000;

export function watched(handle: Handler, queue: string, timeoutMs?: number): (event: Event) => Promise<Verdict | void> {
  const group = { 'messaging.consumer.group.name': queue };
  const slowHandlers = meter().createUpDownCounter('waybill.slow_handlers', { unit: '{handler}' });
  slowHandlers.add(0, group);

  return async (event) => {
    const late = new AbortController();
    const giveUp = (error: unknown): void => {
      late.abort(error);
      throw error;
    };
    let isSlow = false;
    const timer = setTimeout(() => {
      isSlow = true;
      slowHandlers.add(1, group);
      log.warn('A handler of {Queue} has run for over {Seconds} s', { Queue: queue, Seconds: SLOW_MS / 1000 });
    }, SLOW_MS).unref();
    try {
      const work = Promise.resolve(handle(event, late.signal));
      if (timeoutMs !== undefined) await within(timeoutMs, 'The handler', Promise.allSettled([work])).catch(giveUp);
      return await work;
    } finally {
      clearTimeout(timer);
      if (isSlow) slowHandlers.add(-1, group);
    }
  };
}
