// The earlier releases, taken from the project's history, to run beside today's code.
import { execFileSync } from 'node:child_process';
import { realpath, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { temporaryFolder } from './waybill-up.ts';

const COMMITS = { '1.0': 'b1621dc', '1.1': 'e566022', '1.2': '0624e72' };
const git = (...args: string[]) => execFileSync('git', args, { stdio: 'pipe', maxBuffer: 2 ** 26 });

/** For `describe.skipIf`. It is true in a shallow clone or a download, except in CI, where the tests must fail. */
export function noHistory() {
  try {
    for (const commit of Object.values(COMMITS)) git('cat-file', '-e', commit);
    return false;
  } catch {
    process.stderr.write('\nThe tests of earlier releases need the history. Run git fetch --unshallow.\n\n');
    return !process.env.CI;
  }
}

export const releasedFile = (path: string, release = '1.0') => git('show', `${COMMITS[release]}:${path}`).toString();

/** A release's source in a temporary folder. It runs on today's packages. */
export async function releasedSource(release: string) {
  const folder = await temporaryFolder();
  execFileSync('tar', ['-x', '-C', folder], {
    input: git('archive', COMMITS[release], 'bin', 'services', 'shared', 'tools', 'package.json'),
  });
  // Its launcher would otherwise install what it misses, such as its own Node, into today's node_modules.
  const manifest = JSON.parse(releasedFile('package.json', release));
  await writeFile(
    join(folder, 'package.json'),
    JSON.stringify({ ...manifest, dependencies: {}, optionalDependencies: {} }),
  );
  await symlink(await realpath('node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

export const releasedLauncher = async (release = '1.0') => join(await releasedSource(release), 'bin', 'waybill.js');
