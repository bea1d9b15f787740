import { addresses } from '../stack/addresses.ts';
import { ask, findLocalStack } from '../stack/control.ts';
import { inboxHas } from './inbox.ts';
import type { Stack } from './stack.ts';

/** The stack of `waybill up`, which keeps a proxy before each dependency. */
export async function localStack(): Promise<Stack | undefined> {
  const { shipping, traces } = addresses();
  const running = await findLocalStack();
  if (running?.shipping !== shipping) return undefined;

  return {
    links: (traceId) => [`${traces}/trace/${traceId}`],
    inboxHas,
    forget: (number) => ask(running, 'forget', number),
    stop: (part) => ask(running, 'stop', part),
    freeze: (part) => ask(running, 'freeze', part),
    refuseMail: (code) => ask(running, 'refuse-mail', String(code)),
    restore: () => ask(running, 'restore'),
  };
}
