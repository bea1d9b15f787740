import { Command } from 'commander';
import { printable } from '../shared/telemetry/printable.ts';

const program = new Command('waybill')
  .description('Run the shipping and tracking services, and follow a request through them.')
  .showHelpAfterError('Add --help to see how it is used.');

// bin/waybill.js starts a service before it gets here. This entry gives `serve` its help and its errors.
program
  .command('serve')
  .description('run one service in this process, with OpenTelemetry started first')
  .argument('<service>', 'shipping, tracking, or the file of a service of your own')
  .action((name: string) =>
    program.error(`There is no file ${printable(name)}. Allowed choices are shipping, tracking, or a file.`),
  );

// The same holds for `exec`.
program
  .command('exec')
  .description("run a program with Waybill's Node 24 on the PATH, as in `waybill exec node --test`")
  .argument('<command...>', 'the program and its arguments')
  .action(() => program.error('Name the program first, as in `waybill exec node --test`.'));

(await import('./stack/command.ts')).register(program);
(await import('./plain.ts')).register(program);
(await import('./demo/command.ts')).register(program);
(await import('./load.ts')).register(program);
(await import('./trace/command.ts')).register(program);
(await import('./dlq/command.ts')).register(program);
(await import('./resync/command.ts')).register(program);
(await import('./token.ts')).register(program);

try {
  await program.parseAsync();
} catch (error) {
  const message = error instanceof Error ? error.message : String(error);
  console.error(`waybill: ${message.split('\n').map(printable).join('\n')}`);
  process.exitCode = 1;
}
