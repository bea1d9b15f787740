import { globSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** The basic inbox and earlier releases keep each mail as a file. These are their paths, the oldest first. */
export function mailFilesIn(folder: string): string[] {
  const files = globSync('*.eml', { cwd: folder }).map((name) => join(folder, name));
  return files.toSorted((a, b) => statSync(a).mtimeMs - statSync(b).mtimeMs);
}
