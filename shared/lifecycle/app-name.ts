import { readFileSync } from 'node:fs';
import { dirname, join, parse, resolve } from 'node:path';

/** The name of a program that gives none: OTEL_SERVICE_NAME, or else its package's, or else its file's. */
export function appName(): string {
  const main = process.argv[1] ?? '';
  // A command such as `next start` is in node_modules, and the app is the package around that.
  const start = resolve(main).replace(/[\\/]node_modules[\\/].*/, '');
  return process.env.OTEL_SERVICE_NAME?.trim() || packageName(start) || parse(main).name || 'node';
}

function packageName(folder: string): string | undefined {
  try {
    const { name } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    if (name) return String(name);
  } catch {
    // Most folders have no package.json.
  }
  return dirname(folder) === folder ? undefined : packageName(dirname(folder));
}
