// What `waybill/register` promises to an app of test/services/existing/, in a checkout and in an installed package.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { startOtlpSink } from '../../shared/testing/sink.ts';
import { until } from '../../shared/testing/until.ts';
import { freePort } from '../../tools/stack/ports.ts';

export const REGISTER = ['--import', 'waybill/register'];

export async function ownSink() {
  const sink = await startOtlpSink();
  onTestFinished(() => sink.close());
  // With these delays, only a flush delivers anything.
  const onlyByFlush = { ...sink.env, OTEL_BSP_SCHEDULE_DELAY: '600000', OTEL_BLRP_SCHEDULE_DELAY: '600000' };
  return { ...sink, onlyByFlush };
}

export function launch([program, ...args]: string[], cwd: string, env = {}) {
  const child = spawn(program, args, { cwd, env: { PATH: process.env.PATH, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, output }));

  async function says(text: string, timeoutMs = 60_000) {
    await until(`it says ${text}`, () => output.includes(text) || child.exitCode !== null, timeoutMs);
    expect(output).toContain(text);
  }
  return { child, ended, says, output: () => output };
}

/** Runs app.cjs or app.mjs through one request and a SIGTERM, checks its trace, and gives how it ended. */
export async function expectTraced(name: string, command: string[], cwd: string, env = {}) {
  const sink = await ownSink();
  const PORT = await freePort();
  const settings = { ...sink.onlyByFlush, PORT, PRIVATE_FIELDS: ' iban, tax_id,', LOG_LEVEL: 'trace', ...env };
  const app = launch([...command, '--port', 'x'], cwd, settings);
  await app.says('listening');

  const traceId = 'ab'.repeat(16);
  const headers = { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` };
  const response = await fetch(`http://127.0.0.1:${PORT}/payers/1`, { headers });
  expect(await response.json()).toEqual({ isMain: true, argv: ['--port', 'x'] });
  app.child.kill('SIGTERM');
  const ended = await app.ended;

  const trace = sink.expectTrace(traceId);
  expect(await trace.span('GET /payers/:id', ({ kind }) => kind === 'server')).toMatchObject({ service: name });
  await trace.toHaveLogs(`${name} info Found [redacted]`);
  expect(trace.logs()[0].attributes).toEqual({ iban: '[redacted]', taxId: '[redacted]', city: 'Bath' });
  return ended;
}
