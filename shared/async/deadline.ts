/** The work was too slow, which says nothing about its server. It may still take effect. */
export class DeadlineError extends Error {
  override name = 'DeadlineError';
}

/** Stops waiting for `work` after `ms`. The work itself goes on. */
export function within<T>(ms: number, what: string, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const expire = (): void => reject(new DeadlineError(`${what} took more than ${ms} ms`));
    // Node runs timers before it reads sockets. After a busy spell, setImmediate lets an answer that has arrived win.
    const timer = setTimeout(() => setImmediate(expire), ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Waits until `work` has ended either way, but no longer than `ms`. */
export async function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  await Promise.allSettled([within(ms, 'The wait', work)]);
}
