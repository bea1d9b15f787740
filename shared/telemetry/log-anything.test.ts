// Throws arbitrary values and graphs of errors at the logger, with the SDK and both of its transports behind it.
import { runInNewContext } from 'node:vm';
import { logs } from '@opentelemetry/api';
import { LoggerProvider } from '@opentelemetry/sdk-logs';
import * as fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { logger, startLogging } from './log.ts';
import { redactLogs } from './processors.ts';

const log = logger('test');
const exported = { onEmit: vi.fn(), async forceFlush() {}, async shutdown() {} };
logs.setGlobalLoggerProvider(new LoggerProvider({ processors: [redactLogs, exported] }));
let write;

beforeEach(async () => {
  write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  startLogging('test', new Map());
  // winston's stream writes at once only after it has begun to flow.
  log.info('Ready');
  await expect.poll(() => write.mock.calls.length).toBe(1);
  vi.clearAllMocks();
});
afterEach(() => write.mockRestore());

const fail = () => {
  throw new Error('MARKER');
};
const withTraps = (target) => new Proxy(target, new Proxy({}, { get: () => fail }));
const farError = runInNewContext('(message) => new TypeError(message)');
const KINDS = [
  () => ({}),
  () => [],
  () => Object.create(null),
  () => new Map(),
  () => new Set(),
  () => new Error('Failed for MARKER@example.com'),
  () => new AggregateError([], 'long '.repeat(5000)),
  () => new SyntaxError('MARKER'),
  () => farError('password=MARKER'),
  () => Object.assign(new Error('MARKER'), { responseCode: 550 }),
  () => ({ password: 'MARKER', receiver: { name: 'MARKER' } }),
  () => Object.fromEntries(Array.from({ length: 300 }, (_, at) => [at, 'wide '.repeat(50)])),
];
const KEYS = [
  'cause',
  'cause',
  'errors',
  'response',
  'status',
  'code',
  'stack',
  'toJSON',
  'length',
  '0',
  '__proto__',
  'a',
];

const leaf = fc.oneof(
  fc.anything({ withBigInt: true, withBoxedValues: true, withDate: true, withTypedArray: true, withSparseArray: true }),
  fc.string({ unit: 'binary' }),
  fc.constantFrom(Symbol('a'), fail, 'Bearer MARKER0123456789abc'),
);
const edge = fc.record({
  from: fc.nat(),
  to: fc.oneof({ weight: 3, arbitrary: fc.nat() }, fc.tuple(leaf)),
  key: fc.constantFrom(...KEYS),
  how: fc.constantFrom('value', 'value', 'member', 'member', 'method', 'getter', 'throws', 'proxy'),
});

/** Nodes, and edges between any two of them, so that there are cycles. */
function build(kinds, edges) {
  const nodes = kinds.map((kind) => KINDS[kind]());
  for (const { from, to, key, how } of edges) {
    const node = nodes[from % nodes.length];
    const value = Array.isArray(to) ? to[0] : nodes[to % nodes.length];
    if (node instanceof Map) node.set(how === 'member' ? value : key, value);
    else if (node instanceof Set) node.add(value);
    else if (Array.isArray(node)) node.push(value);
    else {
      const property = {
        value: { value },
        member: { value: [value, ...nodes] },
        method: { value: () => value },
        getter: { get: () => value },
        throws: { get: fail },
        proxy: { value: withTraps(Object(value)) },
      }[how];
      Object.defineProperty(node, key, { ...property, enumerable: true, configurable: true });
    }
  }
  return nodes;
}

test('any value gives one line and one record, of bounded size and with no secret', async () => {
  const kinds = fc.array(fc.nat(KINDS.length - 1), { minLength: 1, maxLength: 8 });
  const property = fc.property(kinds, fc.array(edge, { maxLength: 30, size: 'max' }), leaf, (nodes, edges, Leaf) => {
    vi.clearAllMocks();
    const graph = build(nodes, edges);
    log.error('{Error} {@Graph} {Leaf}', { Error: graph[0], Graph: graph, Leaf });

    expect([write.mock.calls.length, exported.onEmit.mock.calls.length]).toEqual([1, 1]);
    const [[line]] = write.mock.calls;
    const [[{ body, attributes }]] = exported.onEmit.mock.calls;
    expect(JSON.parse(line).template).toBe('{Error} {@Graph} {Leaf}');
    for (const text of [line, JSON.stringify([body, attributes])]) {
      expect(text.length).toBeLessThan(128 * 1024);
      expect(text).not.toContain('MARKER');
    }
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 21), numRuns: Number(process.env.RUNS ?? 200) });
});

test('values that cannot be read at all still give their line', () => {
  log.error('Lost {Error}', withTraps({}));
  expect(JSON.parse(write.mock.calls[0][0]).message).toBe('Lost [unreadable]');
});

test('a transport that throws stops neither the caller, the other transport nor the next line', () => {
  write.mockImplementationOnce(fail);
  log.info('First');
  exported.onEmit.mockImplementationOnce(fail);
  log.info('Second');
  log.info('Third');

  expect(write.mock.calls.map(([line]) => JSON.parse(line).message)).toEqual(['First', 'Second', 'Third']);
  expect(exported.onEmit.mock.calls.map(([{ body }]) => body)).toEqual(['First', 'Second', 'Third']);
});
