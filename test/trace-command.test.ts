import { execFile } from 'node:child_process';
import { afterAll, expect, test, vi } from 'vitest';
import { startInspector } from '../tools/inspector/inspector.ts';
import { buildTrace, eventfulTrace } from './support/sample-traces.ts';

const inspector = await startInspector();
afterAll(() => inspector.close());

const env = { ...process.env, TRACES_PORT: new URL(inspector.url).port };
const waybillTrace = (...args) =>
  new Promise((resolve) => {
    execFile(process.execPath, ['bin/waybill.js', 'trace', ...args], { env }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });

test('waits for the trace of a traceresponse header, and prints it with its logs and its link', async () => {
  const { trace, span, log } = buildTrace();
  log(span(undefined, 'POST /api/shipments', 0, 12), 5, 'info', 'Created shipment 12345670');
  // The trace arrives only after the command has asked for it once.
  const lookUp = vi.spyOn(inspector.store, 'trace').mockImplementationOnce(() => {
    inspector.store.addSpans(trace.spans);
    inspector.store.addLogs(trace.logs);
  });

  const { code, stdout } = await waybillTrace(`00-${trace.id}-00f067aa0ba902b7-01`, '--wait', '20');
  lookUp.mockRestore();

  expect(code).toBe(0);
  expect(stdout).toMatch(/shipping +POST \/api\/shipments +12 ms █+\n +· info: Created shipment 12345670\n/);
  expect(stdout).toContain(`/trace/${trace.id}`);
});

test('prints the log lines of a back end that has only spans, as Jaeger does', async () => {
  const { id, spans } = eventfulTrace();
  inspector.store.addSpans(spans);

  const { stdout } = await waybillTrace(id, '--wait', '0');

  expect(stdout).toContain('2 spans, 2 logs, 2 events');
  expect(stdout.match(/[·◆↗].*/g)).toEqual([
    `↗ links to trace ${'ab'.repeat(16)}`,
    '◆ price checked',
    '· info: Placed order 7',
    '◆ exception',
    '· error: Charged the full price',
  ]);
});

test('takes a whole header line without quotes', async () => {
  const { id, spans } = eventfulTrace();
  inspector.store.addSpans(spans);

  const { stdout } = await waybillTrace('traceresponse:', `00-${id}-00f067aa0ba902b7-01`, '--wait', '0');

  expect(stdout).toContain(`Trace ${id}`);
});

const ID = 'a'.repeat(32);
const stopped = await startInspector();
await stopped.close();

test.each([
  ['something else than an id', ['12345670'], '32 hex digits'],
  ['an unknown trace', [ID, '--wait', '0'], 'has no trace'],
  ['a bad wait', [ID, '--wait', 'long'], 'number of seconds'],
  ['a bad address', [ID, '--url', 'localhost:16686'], 'such as http://'],
  ['no stack', [ID, '--url', stopped.url], 'npm start'],
])('fails with advice on %s', async (_name, args, advice) => {
  expect(await waybillTrace(...args)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(advice) });
});
