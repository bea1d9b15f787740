import { type Command, Option } from 'commander';

export function register(program: Command): void {
  program
    .command('up')
    .description('run the whole system without Docker, until Ctrl-C')
    .option('--watch', 'restart a service when its source changes')
    .addOption(
      new Option('--servers', 'run only the servers and the inspector, for an app of your own').conflicts('watch'),
    )
    .action(async (options: { watch?: boolean; servers?: boolean }) => {
      const { up } = await import('./up.ts');
      await up(options);
    });
}
