#!/usr/bin/env node
// bin/ is plain JavaScript, because it has to start on Node 20 with nothing installed. This file moves to Node 24,
// installs what a checkout lacks, and hands over: to a service (`serve`), another program (`exec`) or tools/cli.ts.
import { spawn } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import nodeModule from 'node:module';
import { dirname, join, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { install, installRequired, isInstalled, isInstallUnfinished } from './install.js';
import { checkIsBuilt, fail, hasSource, load, pathOf, useSourceAsPackage } from './kit.js';
import { findNode24 } from './node24.js';
import { findPackage, root, SIGNALS, windows, withPath } from './npm.js';

const self = fileURLToPath(import.meta.url);
const args = process.argv.slice(2);
const onNode24 = parseInt(process.versions.node) >= 24;

const orFail = (promise) => promise.catch((error) => fail(error.message));

/** Runs a program in this process's place: it gets our signals, and we end as it does. */
function handOver(command, commandArgs, options) {
  const child = spawn(command, commandArgs, { stdio: 'inherit', ...options });
  for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
  child.on('error', (error) => fail(`could not run ${command}: ${error.message}`));
  child.on('exit', (code) => process.exit(code ?? 1));
}

/**
 * V8 sizes its heap for the machine, and on a large one lets a busy service grow to twice what it needs. It takes these
 * flags only at start, so we start again in the same process, unless Node was given flags or a heap size already.
 */
function sizeHeap() {
  if (windows || process.send || process.execArgv.length > 0 || /space-size/.test(process.env.NODE_OPTIONS)) return;
  // In a small container V8 goes by the limit, and needs no help.
  if ((process.constrainedMemory() || Infinity) < 2 ** 30) return;
  const flags = ['--max-semi-space-size=16', '--heap-growing-percent=50'];
  process.execve(process.execPath, [process.execPath, ...flags, self, ...args], process.env);
}

/** One of our two services by its name, or any service by its file. */
function serviceIn([command, target, ...rest]) {
  if (command !== 'serve' || !target || rest.length > 0) return undefined;
  if (['shipping', 'tracking'].includes(target)) return { file: pathOf(`services/${target}/main`), name: target };
  if (!statSync(target, { throwIfNoEntry: false })?.isFile()) return undefined;
  return { file: resolve(target), name: parse(target).name, isUsers: true };
}

/** `npm init` marks a project as CommonJS, and Node would then refuse the `import` lines in its TypeScript files. */
function allowImportsInTypeScript() {
  nodeModule.registerHooks({
    load(url, context, next) {
      const loaded = next(url, context);
      const isModule =
        loaded.format === 'commonjs-typescript' && /^(import [^;=]* from |export [^=])/m.test(loaded.source);
      return isModule ? { ...loaded, format: 'module-typescript' } : loaded;
    },
  });
}

checkIsBuilt();
const service = serviceIn(args);
if (!onNode24) {
  const steps = [findNode24(), installRequired()];
  // If one fails, the other's npm must not outlive us.
  await Promise.allSettled(steps);
  const [node24] = await orFail(Promise.all(steps));
  handOver(node24, [self, ...args]);
} else if (service) {
  if (existsSync(join(root, 'tools')) && (isInstallUnfinished() || !findPackage('express'))) await orFail(install());
  sizeHeap();
  nodeModule.enableCompileCache();
  const { serve } = await load('shared/lifecycle/preload');
  if (service.isUsers) allowImportsInTypeScript();
  if (service.isUsers) useSourceAsPackage();
  await serve(service.file, service.name);
  // Node otherwise writes the cache at exit, which a killed process never reaches.
  nodeModule.flushCompileCache();
} else if (hasSource && !existsSync(join(root, 'tools'))) {
  fail('this copy holds only the services. Run `waybill serve` with shipping, tracking or a file that exists.');
} else if (args[0] === 'exec' && args[1] && !args[1].startsWith('-')) {
  if (hasSource) await orFail(install({ dev: true }));
  const env = withPath(dirname(process.execPath), join(root, 'node_modules', '.bin'));
  handOver(args[1], args.slice(2), { env, shell: windows });
} else if (!hasSource) {
  await load('tools/cli');
} else if (['up', 'up --watch', 'up --servers'].includes(args.join(' ')) && !isInstalled()) {
  // tools/cli.ts needs the packages. The first start bypasses it, so that the servers can start during the install.
  const { up } = await load('tools/stack/up');
  const { printable } = await load('shared/telemetry/printable');
  await up({ watch: args.includes('--watch'), servers: args.includes('--servers'), install }).catch(({ message }) =>
    fail(message.replace(/[^\n]+/g, printable)),
  );
} else {
  await orFail(install());
  await load('tools/cli');
}
