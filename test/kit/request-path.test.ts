// "One request through the code" must stay a path that a stranger can read in one sitting.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { expect, test } from 'vitest';

const read = (path) => readFileSync(path, 'utf8');
const [, section] = /## One request through the code\n(.*?)\n## /s.exec(read('docs/architecture.md'));
const path = [...section.matchAll(/`(\S+\.ts)`/g)].map(([, file]) => file);
const importsOf = (file) => [...read(file).matchAll(/from '(\.[^']+)'/g)].map(([, to]) => join(dirname(file), to));

test('the path has at most 18 files and 1,400 lines', () => {
  expect(path.length).toBeLessThanOrEqual(18);
  expect(path.map(read).join('').split('\n').length).toBeLessThanOrEqual(1400);
});

test('it leads from the route to the mail, by way of the stored context and the acknowledgement', () => {
  const steps = ["path: '/api/shipments/update-status", 'entries.create(', 'channel.ack(', "'smtp send'"];
  const places = steps.map((code) => path.findIndex((file) => read(file).includes(code)));
  expect(places).not.toContain(-1);
  expect(places).toEqual(places.toSorted((one, other) => one - other));
  expect([places[0], places.at(-1)]).toEqual([0, path.length - 1]);
});

test('imports join all its files', () => {
  const reached = new Set([path[0]]);
  for (const file of reached) {
    const neighbours = path.filter((other) => importsOf(file).includes(other) || importsOf(other).includes(file));
    for (const other of neighbours) reached.add(other);
  }
  expect(path.filter((file) => !reached.has(file))).toEqual([]);
});
