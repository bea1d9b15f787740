import type { Command } from 'commander';
import { printable } from '../../shared/telemetry/printable.ts';
import { addresses } from '../stack/addresses.ts';
import type { DeadLetter, Summary } from './dead-letters.ts';
import { table } from './table.ts';

const OTHER_QUEUES = "Only tracking's queues were read. For another service's, give its subscription with --queue.";
const ID = 'from `waybill dlq list`';

export function register(program: Command): void {
  const dlq = program
    .command('dlq')
    .description('list, show, replay or drop dead letters, on the broker at RABBITMQ_URL (default: the local stack)');
  const command = (name: string, description: string): Command =>
    dlq
      .command(name)
      .description(description)
      .option('--queue <name>', "a subscription to read; repeat it for several (default: all of tracking's)", collect);

  command('list', 'list the dead letters')
    .option('--json', 'print JSON instead of a table')
    .action(async ({ queue, json }: { queue?: string[]; json?: boolean }) => {
      const letters = await forEach(queue, undefined, () => {});
      if (json) printJson(letters.map(withLink));
      else console.log(letters.length > 0 ? table(letters.map(withLink)) : noneIn(queue));
    });

  command('show', 'print one dead letter whole; its body may hold personal data')
    .argument('<id>', ID)
    .action(async (id: string, { queue }: { queue?: string[] }) => {
      await forEach(queue, id, ({ summary, message }) => {
        printJson({ ...withLink(summary), headers: message.properties.headers, body: message.content.toString() });
      });
    });

  command('replay', 'send dead letters back to the subscription that failed, in their original trace')
    .argument('[id]', ID)
    .option('--all', 'every dead letter')
    .action(async (id: string | undefined, { queue, all }: { queue?: string[]; all?: boolean }) => {
      if (!id === !all) throw new Error('Give either the id of a dead letter, or --all.');
      report('Replayed', queue, await forEach(queue, id, (letter) => letter.replay()));
    });

  command('drop', 'delete one dead letter for good')
    .argument('<id>', ID)
    .action(async (id: string, { queue }: { queue?: string[] }) => {
      const queues = new Set((await forEach(queue, id, () => {})).map((letter) => letter.queue));
      if (queues.size > 1) throw new Error(`${[...queues].join(' and ')} both have this id. Name one with --queue.`);
      report('Dropped', queue, await forEach(queue, id, (letter) => letter.drop()));
    });
}

function collect(name: string, earlier: string[] = []): string[] {
  return [...earlier, name];
}

/** An event that died in both subscriptions has the same id in each. */
async function forEach(
  queue: string[] | undefined,
  id: string | undefined,
  act: (letter: DeadLetter) => unknown,
): Promise<Summary[]> {
  const { commonConfig, readConfig } = await import('../../shared/lifecycle/config.ts');
  const { deadLetters, KNOWN_QUEUES } = await import('./dead-letters.ts');
  const env = { RABBITMQ_URL: process.env.RABBITMQ_URL?.trim() || addresses().amqp };
  const queues = queue ? [...new Set(queue.map((name) => name.replace(/\.dead$/, '')))] : KNOWN_QUEUES;

  const met: Summary[] = [];
  for await (const letter of deadLetters(readConfig(commonConfig, env).RABBITMQ_URL, queues)) {
    if (id !== undefined && letter.summary.id !== id) continue;
    await act(letter);
    met.push(letter.summary);
  }
  if (id !== undefined && met.length === 0)
    throw new Error(`No dead letter has the id ${id}. See \`waybill dlq list\`.${queue ? '' : ` ${OTHER_QUEUES}`}`);
  return met;
}

function withLink(summary: Summary): Summary & { traceUrl?: string } {
  return { ...summary, traceUrl: summary.traceId && `${addresses().traces}/trace/${summary.traceId}` };
}

function report(verb: string, queueGiven: string[] | undefined, letters: Summary[]): void {
  for (const { id, queue } of letters) console.log(printable(`${verb} ${id} of ${queue}`));
  if (letters.length === 0) console.log(noneIn(queueGiven));
}

function noneIn(queue: string[] | undefined): string {
  return `There are no dead letters.${queue ? '' : ` ${OTHER_QUEUES}`}`;
}

function printJson(value: unknown): void {
  console.log(JSON.stringify(value, undefined, 2).split('\n').map(printable).join('\n'));
}
