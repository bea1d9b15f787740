// This fails when an upgrade moves what shared/messaging/amqplib-internals.ts reaches for.
import { expect, test } from 'vitest';
import { call } from '../support/client.ts';
import { WAYBILL } from '../support/service.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';

test("the kit's consumer has one span, bare amqplib has the stock one, and nothing has moved", async () => {
  await using system = await prepareSystem();
  const jobs = await (await system.instance('jobs', {}, [WAYBILL, 'serve', 'test/services/beside-amqplib.ts'])).start();
  const trace = traceOf(system, await call(`${jobs.url}/job`));
  await Promise.all([trace.span('bare process'), trace.span('process jobs')]);
  await jobs.stop();

  const spans = system.telemetry.traces().flatMap((one) => one.spans);
  const names = spans.filter(({ kind }) => ['producer', 'consumer'].includes(kind)).map(({ name }) => name);
  expect(names.toSorted()).toEqual(['bare process', 'process jobs:job:kit', 'send jobs:job']);
  expect(jobs.output.join()).not.toContain('has changed');
});
