// The first promise, for types: each file that a release offered still declares what it did.
import { describe, expect, test } from 'vitest';
import { breaksOf, declarationsIn } from '../support/declared-types.ts';
import { noHistory, releasedSource } from '../support/released.ts';
import { CHANGED_BEFORE } from './changed-before.ts';

const ENTRY_POINTS = ['index', 'mail/index', 'outbox/postgres', 'testing/index'];
const known = {};
const declared = (release) => (known[release] ??= releasedSource(release).then(declarationsIn));

async function publicFilesOf(release) {
  const offered = new Set([...ENTRY_POINTS, ...(await declared('1.0')).keys(), ...(await declared('1.1')).keys()]);
  return [...(await declared(release)).keys()].filter((path) => offered.has(path));
}

describe.skipIf(noHistory())('the declared types', () => {
  test.each(['1.0', '1.1', '1.2'])('of release %s still hold', async (release) => {
    const today = await (known.today ??= declarationsIn('.'));
    const breaks = await breaksOf(await declared(release), today, await publicFilesOf(release));
    const excused = Object.entries(CHANGED_BEFORE[release] ?? {}).flatMap(([path, names]) =>
      names.map((name) => `${path}: ${name}`),
    );

    expect(Object.entries(breaks).filter(([name]) => !excused.includes(name))).toEqual([]);
    expect(excused.filter((name) => !breaks[name])).toEqual([]);
  });

  test('are compared closely enough to show what release 1.2 broke', async () => {
    const breaks = await breaksOf(await declared('1.1'), await declared('1.2'), await publicFilesOf('1.1'));

    expect(Object.keys(breaks)).toEqual(
      expect.arrayContaining(['http/token-claims: scopesOf', 'lifecycle/serve: serve', 'storage/redis: Cache']),
    );
    expect(breaks).not.toHaveProperty(['http/token-claims: claimOf']);
  });
});
