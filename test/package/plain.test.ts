import { cp } from 'node:fs/promises';
import { delimiter, dirname } from 'node:path';
import { expect, test } from 'vitest';
import { preparePlain, STEPS } from '../support/plain.ts';
import { run, temporaryFolder } from '../support/waybill-up.ts';

test('a copy of examples/plain/ installs, and gets its traces outside the checkout', async () => {
  const cwd = await temporaryFolder();
  await cp('examples/plain', cwd, { recursive: true, filter: (path) => !/node_modules|package-lock/.test(path) });
  // As in the shell of a user who has Node 24, and nothing else of this checkout.
  const { PATH = '', NODE_PATH: _, ...rest } = process.env;
  const folders = [
    dirname(process.execPath),
    ...PATH.split(delimiter).filter((folder) => !folder.includes('node_modules')),
  ];
  const variables = Object.entries(rest).filter(([name]) => !name.startsWith('npm_'));
  const env = { ...Object.fromEntries(variables), PATH: folders.join(delimiter) };
  await run('npm', ['install', '--no-audit'], { cwd, env });

  await using plain = await preparePlain();
  for (const [step, traces] of Object.entries(STEPS)) {
    const { stdout, stderr } = await run('npm', ['run', 'plain', '--', step], { cwd, env: { ...env, ...plain.env } });
    await plain.expectPrinted(stdout, traces);
    expect(stderr).not.toContain('Warning');
  }
});
