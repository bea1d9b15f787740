// Installs what a checkout lacks.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findPackage, npmInstall, readPackage, root } from './npm.js';
import { step } from './progress.js';

const modules = join(root, 'node_modules');
/** Holds the id of the process that installs, and stays behind if the install is interrupted. */
const marker = join(modules, '.installing');
const LONGEST_INSTALL_MS = 30 * 60_000;

export const isInstallUnfinished = () => existsSync(marker);

/** Whether every runtime package is installed, and with `dev` every development package too. */
export function isInstalled({ dev } = {}) {
  if (isInstallUnfinished()) return false;
  const { dependencies, devDependencies } = readPackage(root);
  const wanted = Object.entries({ ...dependencies, ...(dev && devDependencies) });
  const areAllThere = wanted.every(([name, version]) => {
    const folder = findPackage(name);
    return folder && readPackage(folder).version === version.split('@').at(-1);
  });
  return areAllThere && !(dev && lacksNativePrograms());
}

/** Several development tools have their program in an optional package, which npm leaves out before Node 20.19. */
function lacksNativePrograms() {
  const linter = findPackage('oxlint');
  return Boolean(linter) && !Object.keys(readPackage(linter).optionalDependencies).some(findPackage);
}

/** Runs while a fresh clone fetches Node 24. An older Node can install all that running needs. */
export async function installRequired() {
  if (!existsSync(join(root, 'tools')) || existsSync(modules) || findPackage('express')) return;
  await runInstall('Installing the required packages', ['--omit=dev', '--no-engine-strict']);
}

/** Run this on Node 24: npm leaves out optional packages that ask for a newer Node than its own. */
export async function install({ dev, signal } = {}) {
  if (isAnotherInstalling()) {
    await step(`Waiting for another install, whose process id is in ${marker}`, async () => {
      while (isAnotherInstalling()) await sleep(200, undefined, { signal });
    });
  }
  if (isInstalled({ dev })) return;

  // npm removes what it is told to omit, so omit nothing that is there.
  const withDev = dev || existsSync(join(modules, 'vitest'));
  const title = `Installing the packages for ${withDev ? 'development' : 'running'}`;
  await runInstall(title, [withDev ? '--include=dev' : '--omit=dev', '--include=optional'], signal);
}

async function runInstall(title, flags, signal) {
  const wasInterrupted = isInstallUnfinished();
  mkdirSync(modules, { recursive: true });
  writeFileSync(marker, String(process.pid));
  await step(title, async () => {
    if (wasInterrupted) removePackages();
    const code = await npmInstall(root, [...flags, '--ignore-scripts'], signal);
    if (code === null) throw new Error('the install was interrupted. The next command starts it again.');
    // When npm fails by itself, it undoes its changes.
    rmSync(marker, { force: true });
    if (code !== 0) throw new Error('could not install the packages. Fix what npm reports above and try again.');
  });
}

function isAnotherInstalling() {
  try {
    const pid = Number(readFileSync(marker, 'utf8'));
    // Process ids are used again, so an old marker proves nothing. Signal 0 only asks whether the process exists.
    const isRecent = Date.now() - statSync(marker).mtimeMs < LONGEST_INSTALL_MS;
    return isRecent && pid > 0 && pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    if (['ENOENT', 'ESRCH', 'EPERM'].includes(error.code)) return false;
    throw error;
  }
}

/** npm takes a half-unpacked package for a whole one, so all must go. */
function removePackages() {
  for (const path of readdirSync(modules).map((name) => join(modules, name))) {
    if (path !== marker) rmSync(path, { recursive: true, force: true });
  }
}
