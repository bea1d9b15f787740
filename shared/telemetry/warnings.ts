// What is wrong with telemetry itself. The SDK starts before the logger may be loaded, so a warning waits for it.
import { detached } from './ambient.ts';

const listener = Promise.withResolvers<(problem: string) => void>();
const told = new Set<string>();

export const onWarning: (write: (problem: string) => void) => void = listener.resolve;

/** Each `problem` is told once, with its first `detail`. */
export function warnOnce(problem: string, detail?: string): void {
  if (told.has(problem)) return;
  told.add(problem);
  void listener.promise.then((write) => detached(() => write(detail ? `${problem}: ${detail}` : problem)));
}
