// Finds the kit's code: the source in a checkout, or dist/ in an installed package.
import { existsSync } from 'node:fs';
import nodeModule from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { readPackage, root } from './npm.js';

// Node strips no types under node_modules, so the published package holds compiled JavaScript instead of the source.
export const hasSource = ['shared', 'tools'].some((folder) => existsSync(join(root, folder)));

export const pathOf = (path) => (hasSource ? join(root, `${path}.ts`) : join(root, 'dist', `${path}.js`));
export const load = (path) => import(pathToFileURL(pathOf(path)));

export function fail(message) {
  console.error(`waybill: ${message}`);
  process.exit(1);
}

export function checkIsBuilt() {
  if (hasSource || existsSync(join(root, 'dist'))) return;
  fail('dist/ is missing. Install from git without --ignore-scripts, or install the file that `npm pack` makes.');
}

/** In a checkout, `waybill` and its subpaths must give the source that we run, and not a build in dist/. */
export function useSourceAsPackage() {
  if (!hasSource) return;
  const { exports } = readPackage(root);
  nodeModule.registerHooks({
    resolve(name, context, next) {
      const subpath = /^waybill(\/|$)/.test(name) ? name.replace('waybill', '.') : '';
      const [, path] = /^\.\/dist\/(.+)\.js$/.exec(exports[subpath]?.default ?? subpath) ?? [];
      return path ? { url: pathToFileURL(pathOf(path)).href, shortCircuit: true } : next(name, context);
    },
  });
}
