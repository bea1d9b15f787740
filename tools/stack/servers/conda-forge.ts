import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { run } from './programs.ts';

/** Installs into `folder`/env, and keeps no downloads. `args` names the packages. */
export async function installFromCondaForge(folder: string, args: string[], signal?: AbortSignal): Promise<void> {
  const root = join(folder, 'mamba');
  const flags = ['--yes', '--quiet', '--override-channels', '--channel=conda-forge', `--root-prefix=${root}`];
  await run('micromamba', ['create', ...flags, `--prefix=${join(folder, 'env')}`, ...args], { signal });
  await rm(root, { recursive: true, force: true });
}
