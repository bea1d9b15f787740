// The launcher in a small checkout, with the real npm and a registry on loopback.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { portOf } from '../../tools/stack/ports.ts';
import { run, temporaryFolder } from '../support/waybill-up.ts';

const version = '1.0.0';
const PACKAGES = {
  express: {},
  native: { dev: true, optional: true },
  oxlint: { dev: true, optionalDependencies: { native: version } },
  vitest: { dev: true },
};
const PROJECT = {
  type: 'module',
  dependencies: { express: version },
  devDependencies: { oxlint: version, vitest: version },
};
const BARE_NODE = `node-${process.platform}-${process.arch}`;
const [, NODE_VERSION] = /VERSION = '(.+)'/.exec(readFileSync('bin/node24.js', 'utf8'));
const START = ['bin/waybill.js', 'demo'];
const TEST = ['bin/waybill.js', 'exec', 'true'];

const pretendNode = (node: string) => [
  '--import',
  `data:text/javascript,Object.defineProperty(process.versions, 'node', { value: '${node}' })`,
];

function write(path: string, content: string | object) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
}

async function startRegistry(folder: string) {
  const registry = { url: '', state: 'up' as 'up' | 'silent' | 'refusing', server: createServer() };
  registry.server.on('request', ({ url = '' }, response) => {
    if (registry.state === 'silent') return;
    if (registry.state === 'refusing') return void response.writeHead(404).end();
    const [, name, file] = url.split('/');
    const own = name === BARE_NODE ? { version: NODE_VERSION, bin: { node: 'index.js' } } : PACKAGES[name];
    const manifest = { name, version, ...own, dist: { tarball: `${registry.url}/${name}/a.tgz` } };
    if (!file) return void response.end(JSON.stringify({ name, versions: { [manifest.version]: manifest } }));
    write(join(folder, 'package/package.json'), manifest);
    write(join(folder, 'package/index.js'), `#!/bin/sh\necho the fetched Node\nexec '${process.execPath}' "$@"\n`);
    response.end(execFileSync('tar', ['-cz', '-C', folder, 'package']));
  });
  await once(registry.server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => registry.server.close().closeAllConnections());
  return Object.assign(registry, { url: `http://127.0.0.1:${portOf(registry.server)}` });
}

async function freshClone() {
  const [cwd, elsewhere] = [await temporaryFolder(), await temporaryFolder()];
  const registry = await startRegistry(elsewhere);
  const locked = Object.entries(PACKAGES).map(([name, flags]) => [`node_modules/${name}`, { version, ...flags }]);
  const lock = JSON.stringify({ lockfileVersion: 3, packages: { '': PROJECT, ...Object.fromEntries(locked) } });
  cpSync('bin', join(cwd, 'bin'), { recursive: true });
  write(join(cwd, 'tools/cli.ts'), "console.log('ran');");
  write(join(cwd, 'package.json'), PROJECT);
  write(join(cwd, 'package-lock.json'), lock);
  const env = { PATH: process.env.PATH, HOME: elsewhere, npm_config_registry: registry.url };
  const at = (path: string) => join(cwd, path);
  return {
    registry,
    at,
    launch: (args: string[]) => run(process.execPath, args, { cwd, env }),
    begin: (args: string[]) => spawn(process.execPath, args, { cwd, env, detached: true, stdio: 'ignore' }),
    installed: () => readdirSync(at('node_modules')).filter((name) => !name.startsWith('.')),
    isLockUnchanged: () => readFileSync(at('package-lock.json'), 'utf8') === lock,
  };
}

describe.skipIf(process.platform === 'win32')('the launcher', () => {
  test('installs what running needs, adds the rest for development, and never takes that away', async () => {
    const { launch, installed, at, isLockUnchanged } = await freshClone();
    expect(await launch(START)).toEqual({ stdout: 'ran\n', stderr: expect.stringContaining('Installing') });
    expect(installed()).toEqual(['express']);
    expect(await launch(START)).toEqual({ stdout: 'ran\n', stderr: '' });

    await launch(TEST);
    expect(installed()).toEqual(Object.keys(PACKAGES));
    rmSync(at('node_modules/express'), { recursive: true });
    await launch(START);
    expect(installed()).toEqual(Object.keys(PACKAGES));
    expect(isLockUnchanged()).toBe(true);
  });

  test("adds a tool's native program, which npm leaves out on an early Node 20", async () => {
    const { launch, installed, at } = await freshClone();
    await launch(TEST);
    rmSync(at('node_modules/native'), { recursive: true });

    await launch(TEST);
    expect(installed()).toContain('native');
    expect(await launch(TEST)).toEqual({ stdout: '', stderr: '' });
  });

  test.runIf(process.platform === 'linux')('on Node 20, fetches Node 24 once, and not into node_modules', async () => {
    const { registry, launch, installed } = await freshClone();
    const onNode20 = (...args: string[]) => launch([...pretendNode('20.20.2'), ...args]);
    expect(await onNode20(...START)).toEqual({
      stdout: 'the fetched Node\nran\n',
      stderr: expect.stringContaining('Fetching Node 24'),
    });
    expect(installed()).toEqual(['express']);

    registry.state = 'refusing';
    expect(await onNode20(...START)).toEqual({ stdout: 'the fetched Node\nran\n', stderr: '' });
  });

  test('starts a killed install again, though every package seems to be there', async () => {
    const { registry, begin, launch, at } = await freshClone();
    registry.state = 'silent';
    const first = begin(START);
    await once(registry.server, 'request');
    process.kill(-first.pid!, 'SIGKILL');
    await once(first, 'exit');
    write(at('node_modules/express/package.json'), { name: 'express', version });

    registry.state = 'up';
    await launch(START);
    expect(existsSync(at('node_modules/express/index.js'))).toBe(true);
  });

  test('installs once for two commands at a time', async () => {
    const { registry, launch } = await freshClone();
    const first = launch(START);
    await once(registry.server, 'request');
    expect(await launch(START)).toEqual({ stdout: 'ran\n', stderr: expect.not.stringContaining('Installing') });
    await first;
  });

  test('keeps what runs when the development packages cannot be had', async () => {
    const { registry, launch } = await freshClone();
    await launch(START);
    registry.state = 'refusing';
    await expect(launch(TEST)).rejects.toMatchObject({ code: 1, stderr: expect.stringContaining('could not install') });
    expect(await launch(START)).toEqual({ stdout: 'ran\n', stderr: '' });
  });
});

test('what a fresh clone loads to start its servers needs no package', async () => {
  const cwd = await temporaryFolder();
  for (const path of ['bin', 'shared', 'tools', 'package.json']) cpSync(path, join(cwd, path), { recursive: true });
  const script = "import './tools/stack/up.ts'; import './shared/telemetry/printable.ts'; console.log('loaded');";

  expect(await run(process.execPath, ['--eval', script], { cwd })).toEqual({ stdout: 'loaded\n', stderr: '' });
});

describe('an installed package', () => {
  async function withoutDist() {
    const cwd = await temporaryFolder();
    cpSync('bin', join(cwd, 'bin'), { recursive: true });
    cpSync('package.json', join(cwd, 'package.json'));
    return (...args: string[]) => run(process.execPath, args, { cwd });
  }
  const APP = ['--import', 'waybill/register', '--eval', 'console.log("ran")'];

  test.each([[START], [['bin/waybill.js', 'serve', 'shipping']], [APP]])('with no dist/ says so: %j', async (args) => {
    const stderr = expect.stringMatching(/^waybill: dist\/ is missing.*--ignore-scripts.*\n$/);
    await expect((await withoutDist())(...args)).rejects.toMatchObject({ code: 1, stderr });
  });

  test.each(['20.20.2', '22.9.0'])('lets an app run on Node %s, and says which Node it needs', async (node) => {
    expect(await (await withoutDist())(...pretendNode(node), ...APP)).toEqual({
      stdout: 'ran\n',
      stderr: `waybill/register needs Node 22.15 or later, and this is Node ${node}. The app gets no telemetry, and cannot import 'waybill'. Put \`npx waybill exec\` before \`node\`.\n`,
    });
  });
});
