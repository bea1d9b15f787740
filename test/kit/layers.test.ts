// The kit's folders import one way, and know nothing of the domain.
import { globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { expect, test } from 'vitest';

/** Each row may import only the rows after it. */
const ROWS = [
  ['index.ts'],
  ['lifecycle'],
  ['outbox'],
  ['http', 'mail', 'messaging', 'storage'],
  ['health'],
  ['telemetry'],
  ['async', 'formats'],
  ['result.ts', 'version.ts'],
];

const files = globSync('shared/**/*.ts')
  .map((path) => path.replaceAll('\\', '/'))
  .filter((path) => !path.startsWith('shared/contracts/'))
  .map((path) => ({ path, text: readFileSync(path, 'utf8') }));
const deprecated = files.filter(({ text }) => /^\/\*\* @deprecated/m.test(text));
const kit = files.filter((file) => !deprecated.includes(file));

const folderOf = (path) => path.split('/')[1];
const rowOf = (path) => ROWS.findIndex((row) => row.includes(folderOf(path)));
const importsOf = ({ path, text }) =>
  [...text.matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, to]) => join(dirname(path), to));

test('a folder imports only the rows below it, and the testing folder stands alone', () => {
  const wrong = kit.flatMap((file) =>
    importsOf(file)
      .filter((to) => folderOf(to) !== folderOf(file.path) && !(rowOf(file.path) >= 0 && rowOf(to) > rowOf(file.path)))
      .map((to) => `${file.path} imports ${to}`),
  );
  expect(kit.flatMap(importsOf).length).toBeGreaterThan(100);
  expect(wrong).toEqual([]);
});

test('only the deprecated files name the domain, and the kit does not use those', () => {
  expect(kit.filter(({ text }) => /shipment|shipping/i.test(text)).map(({ path }) => path)).toEqual([]);
  // They only keep the paths of earlier releases, and must not become a place for code.
  expect(
    deprecated
      .map(({ text }) => text)
      .join('')
      .split('\n').length,
  ).toBeLessThanOrEqual(50);
  expect(kit.flatMap(importsOf).filter((to) => deprecated.some(({ path }) => path === to))).toEqual([]);
});
