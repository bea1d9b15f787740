import type { Command } from 'commander';
import type { Where } from './search.ts';

const ID = 'from `waybill dlq list`';

/** Loaded on use, so that the other commands start without amqplib. */
const actions = (): Promise<typeof import('./actions.ts')> => import('./actions.ts');

export function register(program: Command): void {
  const dlq = program
    .command('dlq')
    .description('list, show, replay or drop dead letters, on the broker at RABBITMQ_URL (default: the local stack)')
    .option(
      '--from <queue>',
      "a dead-letter queue of any name; repeat it for several. Each read may count towards a quorum queue's delivery limit",
      collect,
    )
    .configureHelp({ showGlobalOptions: true });
  const command = (name: string, description: string): Command =>
    dlq
      .command(name, { isDefault: name === 'list' })
      .description(description)
      .option('--queue <name>', "a subscription to read; repeat it for several (default: all of tracking's)", collect);
  const where = ({ queue }: Where): Where => ({ queue, from: dlq.opts<Where>().from });

  command('list', 'list the dead letters')
    .option('--json', 'print JSON instead of a table')
    .action(async (options: Where & { json?: true }) => (await actions()).list(where(options), options.json ?? false));

  command('show', 'print one dead letter whole; its body may hold personal data')
    .argument('<id>', ID)
    .action(async (id: string, options: Where) => (await actions()).show(where(options), id));

  command('replay', 'send dead letters back to the queue that failed, in their original trace')
    .argument('[ids...]', ID)
    .option('--all', 'every dead letter')
    .action(async (ids: string[], options: Where & { all?: true }) => {
      const hasIds = ids.length > 0;
      if (hasIds === Boolean(options.all)) throw new Error('Give either the id of a dead letter, or --all.');
      await (await actions()).replay(where(options), ids);
    });

  command('drop', 'delete dead letters for good')
    .argument('<ids...>', ID)
    .action(async (ids: string[], options: Where) => (await actions()).drop(where(options), ids));
}

function collect(name: string, earlier: string[] = []): string[] {
  return [...earlier, name];
}
