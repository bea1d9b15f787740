import { Argument, Option, type Command } from 'commander';

const SCENARIOS = {
  'four-traces': () => import('./scenarios/four-traces.ts'),
  'slow-mail': () => import('./scenarios/slow-mail.ts'),
  'broker-outage': () => import('./scenarios/broker-outage.ts'),
  'cache-outage': () => import('./scenarios/cache-outage.ts'),
  'mail-outage': () => import('./scenarios/mail-outage.ts'),
  'collector-outage': () => import('./scenarios/collector-outage.ts'),
  'dead-letter': () => import('./scenarios/dead-letter.ts'),
  carrier: () => import('./scenarios/carrier.ts'),
};

export function register(program: Command): void {
  program
    .command('demo')
    .description('play a scenario against the running stack, then print and check its traces')
    .addArgument(new Argument('[scenario]', 'what to play').choices(Object.keys(SCENARIOS)).default('four-traces'))
    .addOption(new Option('--token <token>', 'a bearer token, when shipping has AUTH=jwt').env('WAYBILL_TOKEN'))
    .action(async (scenario: keyof typeof SCENARIOS, { token }: { token?: string }) => {
      const { demo } = await import('./demo.ts');
      const { play } = await SCENARIOS[scenario]();
      await demo(play, token);
    });
}
