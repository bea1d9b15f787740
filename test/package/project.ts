// A user's project, outside this checkout.
import { readdir, writeFile } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { ownEnvironment, run, temporaryFolder } from '../support/waybill-up.ts';

export async function pack() {
  const folder = await temporaryFolder();
  await run('npm', ['pack', '--pack-destination', folder]);
  return join(folder, String(await readdir(folder)));
}

/** As in the user's shell: their Node, and nothing of this checkout. */
async function usersEnvironment(node: string) {
  const { PATH = '', ...rest } = await ownEnvironment();
  const path = [dirname(node), ...PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'))];
  const variables = Object.entries(rest).filter(([name]) => !/^(npm_|NODE_PATH$|NODE_ENV$)/.test(name));
  return { ...Object.fromEntries(variables), PATH: path.join(delimiter) };
}

/** An empty folder in which `npm install` has run on this Node, with these arguments. */
export async function projectOn(node: string, ...args: string[]) {
  const options = { cwd: await temporaryFolder(), env: await usersEnvironment(node) };
  await writeFile(join(options.cwd, 'package.json'), '{ "type": "module" }');
  await run('npm', ['install', '--no-audit', ...args], options);
  return { options, program: join(options.cwd, 'node_modules', '.bin', 'waybill') };
}

/** The same, on the Node that ran npm. */
export const projectWith = (...args: string[]) => projectOn(process.env.npm_node_execpath ?? process.execPath, ...args);

/** The oldest Node that the command supports. npm has a bare one under this name only for Linux. */
export async function node20() {
  if (process.platform !== 'linux') return process.execPath;
  const name = `node-linux-${process.arch}`;
  const { options } = await projectWith(`${name}@20.20.2`);
  return join(options.cwd, 'node_modules', name, 'bin', 'node');
}
