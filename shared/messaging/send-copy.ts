// Sends a message's copy to its retry or dead-letter queue, through outages and passing refusals.
import { logger } from '../telemetry/log.ts';
import { pause } from './pause.ts';
import { isOutage, Refused } from './refusal.ts';
import type { Topic } from './topic.ts';

const log = logger('consumer');
/** A queue that is electing a leader refuses for a moment. */
const MAX_REFUSALS = 8;

/** It gives false if it has given up, or if `over` was aborted first. */
export async function sendCopy(
  topic: Topic,
  queue: string,
  over: AbortSignal,
  send: () => Promise<void>,
): Promise<boolean> {
  let refusals = 0;
  let isLogged = false;
  for (let pauses = 0; ; pauses++) {
    try {
      await send();
      return true;
    } catch (error) {
      if (!isOutage(error)) refusals++;
      if (!isLogged && (error instanceof Refused || refusals > MAX_REFUSALS)) {
        log.error('Could not settle a message of {Queue}: {Error}', { Queue: queue, Error: error });
        isLogged = true;
        // Someone else's queue may have nowhere to put a rejected message, so there we never give up.
        if (topic.declare !== false) return false;
      }
      if (!(await pause(over, pauses))) return false;
    }
  }
}
