import { expect, test } from 'vitest';
import { verdictOf } from './verdict.ts';

// An attempt's span is marked as failed by its verdict's error.
test.each([undefined, null, '', 0])('a handler that throws %j has failed with an error', async (thrown) => {
  expect(await verdictOf(() => Promise.reject(thrown), {})).toEqual({ kind: 'retry', error: expect.any(Error) });
});
