// The broker is up, and will not take one message. That holds up no other message.
import { setTimeout as sleep } from 'node:timers/promises';
import { Unavailable } from '../health/dependency.ts';

const FULL_PAUSE_MS = 1000;

/** Waiting will not help, so a request gets 500, and a handler uses an attempt. */
export class Refused extends Error {
  override name = 'Refused';
}

/** The exchange, a binding or a permission is missing. */
export class Unrouted extends Refused {}

/** To the caller this is like an outage, because it passes: a request gets 503, and a handler waits. */
export class QueueFull extends Unavailable {
  override name = 'Refused';
  override message = 'A queue refuses the message: it is full, or has no leader';

  /** Only another attempt can tell. */
  override whenOver(): Promise<void> {
    return sleep(FULL_PAUSE_MS, undefined, { ref: false });
  }
}

/** Whether a failed send says that no other message could be sent either. */
export function isOutage(error: unknown): boolean {
  return error instanceof Unavailable && !(error instanceof QueueFull);
}
