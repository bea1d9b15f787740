import { defineConfig } from 'vitest/config';

const SERVERLESS = [
  '{services,shared,tools}/**/*.test.ts',
  'test/deploy/**/*.test.ts',
  'test/{docs,kit/layers,kit/request-path}.test.ts',
];
const EXCLUSIVE = 'test/**/*.exclusive.test.ts';
// Each of these runs only when `--mode` names it, from a script of its own.
const SUITES = ['compose', 'cluster', 'soak', 'package'];

const withServers = {
  globalSetup: 'test/support/servers-setup.ts',
  // These only end a test that hangs, so they leave room for a busy machine.
  testTimeout: 180_000,
  hookTimeout: 180_000,
  expect: { poll: { timeout: 30_000 } },
};

const ownSuite = { testTimeout: 600_000, hookTimeout: 600_000, maxWorkers: 1 };

const everyday = [
  { name: 'unit', include: SERVERLESS, testTimeout: 30_000, sequence: { groupOrder: 1 } },
  {
    ...withServers,
    name: 'integration',
    include: ['test/**/*.test.ts'],
    exclude: [EXCLUSIVE, ...SERVERLESS, `test/{${SUITES.join(',')}}/**`],
    maxWorkers: 4,
    // Each file has services of its own, so the workers can keep the modules that they have loaded.
    isolate: false,
    sequence: { groupOrder: 2 },
  },
  // These disturb a server for everyone, or need it to answer within a deadline. So they run last and alone.
  { ...withServers, name: 'exclusive', include: [EXCLUSIVE], maxWorkers: 1, sequence: { groupOrder: 3 } },
];

export default defineConfig(({ mode }) => ({
  test: SUITES.includes(mode)
    ? { ...(mode === 'package' && withServers), ...ownSuite, include: [`test/${mode}/**/*.test.ts`] }
    : { projects: everyday.map((test) => ({ test })) },
}));
