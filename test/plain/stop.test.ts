// telemetry.ts sends the last spans however the app stops.
import { expect, test } from 'vitest';
import { preparePlain } from '../support/plain.ts';
import { run } from '../support/waybill-up.ts';

const app = (handler) => `
  import { trace } from '@opentelemetry/api';
  const span = (name) => trace.getTracer('app').startSpan(name).end();
  const work = setInterval(() => {}, 1000);
  ${handler}
  span('before');
  process.kill(process.pid, 'SIGTERM');`;
const SLOW_STOP = `process.once('SIGTERM', () => setTimeout(() => { span('last'); clearInterval(work); }, 2000));`;

test.each([
  ['no handler is ended', '', ['before']],
  ['a handler finishes its own stop', SLOW_STOP, ['before', 'last']],
])('on a signal, an app with %s', async (_, handler, names) => {
  await using plain = await preparePlain();
  const args = ['--import', './examples/plain/telemetry.ts', '--input-type=module', '--eval', app(handler)];
  await run(process.execPath, args, { env: plain.env });

  const sent = plain.store.traces().flatMap(({ spans }) => spans.map(({ name }) => name));
  expect(sent.sort()).toEqual(names);
});
