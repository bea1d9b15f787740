import { PerhapsUnavailable, Unavailable } from '../health/dependency.ts';
import { untraced } from '../telemetry/ambient.ts';
import { isError } from '../telemetry/errors.ts';
import type { Event } from './topic.ts';

export type Verdict =
  | { kind: 'done' }
  /** Try again after the next delay. When the delays are used up, the message is dead. */
  | { kind: 'retry'; error: unknown }
  /** Trying again cannot help. */
  | { kind: 'dead'; error: unknown }
  /** Perhaps not this message's fault: free its place, use up no attempt, and try again in 30 s or more. */
  | { kind: 'later'; error: unknown }
  /** Not this message's fault: keep it in flight, use up no attempt, and try again after `until`. */
  | { kind: 'wait'; until(): Promise<unknown>; error?: unknown };

/** To return nothing is the same as to return `DONE`. To throw is to ask for a retry. `signal` follows `timeoutMs`. */
export type Handler<Of = Event> = (event: Of, signal: AbortSignal) => Promise<Verdict | void>;

export const DONE: Verdict = { kind: 'done' };

export async function verdictOf(handle: (event: Event) => Promise<Verdict | void>, event: Event): Promise<Verdict> {
  try {
    const result = await handle(event);
    if (result?.kind !== 'wait') return result && ['retry', 'dead', 'later'].includes(result.kind) ? result : DONE;
    // The wait begins here, so that an `until` which throws fails this attempt.
    const over = Promise.allSettled([untraced(() => result.until?.())]);
    return { ...result, until: () => over };
  } catch (error) {
    if (!error) return { kind: 'retry', error: new Error('The handler threw an empty value') };
    if (!isError(error) || !(error instanceof Unavailable)) return { kind: 'retry', error };
    if (error instanceof PerhapsUnavailable) return { kind: 'later', error };
    return { kind: 'wait', error, until: () => error.whenOver() };
  }
}
