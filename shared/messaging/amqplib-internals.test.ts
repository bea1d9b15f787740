// What happens once an upgrade has moved what we reach for. test/kit/amqplib-internals.test.ts tells whether one has.
import { trace } from '@opentelemetry/api';
import { afterEach, expect, test, vi } from 'vitest';
import { consumeUntraced, frameBytes } from './amqplib-internals.ts';

const warn = vi.hoisted(() => vi.fn());
vi.mock('../telemetry/log.ts', () => ({ logger: () => ({ warn }) }));
afterEach(() => vi.restoreAllMocks() && warn.mockClear());

test('with no frame size to read, there is no limit and one warning', () => {
  expect([frameBytes({ connection: {} }), frameBytes({ connection: {} })]).toEqual([Infinity, Infinity]);
  expect(warn.mock.calls).toEqual([[expect.any(String), { Effect: expect.stringContaining('frame') }]]);
});

test('behind a wrapper that cannot be taken off, messages still arrive, with one warning', async () => {
  vi.spyOn(trace, 'getActiveSpan').mockReturnValue({});
  const channel = { consume: async (_, onMessage) => ['a', 'b'].forEach((message) => onMessage(message)) };
  const receive = vi.fn();
  await consumeUntraced(channel, 'jobs', receive);

  expect(receive.mock.calls).toEqual([['a'], ['b']]);
  expect(warn.mock.calls).toEqual([[expect.any(String), { Effect: expect.stringContaining('second span') }]]);
});
