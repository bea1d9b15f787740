// A plain program with the kit's SDK, which makes spans and log lines when its parent says so.
import { trace } from '@opentelemetry/api';
import { atMost } from '../../shared/async/deadline.ts';
import { logger, startLogging } from '../../shared/telemetry/log.ts';
import { startSdk } from '../../shared/telemetry/sdk.ts';

const { flush } = startSdk({
  name: Promise.resolve('exporting'),
  spanEvents: false,
  onExport: (_, { error }) => process.connected && process.send({ isUp: !error }),
});
startLogging('first', new Map());
startLogging('exporting', new Map());

process.on('message', async ({ items = [], flushing }) => {
  for (const item of items) {
    trace.getTracer('test').startSpan(`<spans ${item}>`).end();
    logger('test').info('<logs {Item}>', { Item: item });
  }
  if (flushing) process.send({ flushed: await flush().then(() => flushing, String) });
});
process.once('beforeExit', () => atMost(2000, flush()));
process.send({ isUp: true });
