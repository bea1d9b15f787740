// Starts OpenTelemetry. It can only trace a library that is loaded after it, so give it to Node, and do not import it:
//   node --import ./telemetry.ts shipping.ts
// That needs Node 24, which runs TypeScript as it is, and `"type": "module"` in package.json.
import { register } from 'node:module';
import { parse } from 'node:path';
import { getNodeAutoInstrumentations } from '@opentelemetry/auto-instrumentations-node';
import { NodeSDK } from '@opentelemetry/sdk-node';

// The SDK sees only `require` by itself. Without this hook for `import`, spans have no route and Redis has no spans.
register('@opentelemetry/instrumentation/hook.mjs', import.meta.url);

// Spans and logs go to OTEL_EXPORTER_OTLP_ENDPOINT, by default http://localhost:4318.
// Unlike the ready-made `auto-instrumentations-node/register`, this calls no cloud's metadata address at the start.
const sdk = new NodeSDK({
  // Give each service its own name, or all are called "unknown_service". Here the default is the file's name.
  serviceName: process.env.OTEL_SERVICE_NAME || parse(process.argv[1] ?? 'app').name,
  // These trace HTTP, fetch, Express, amqplib, MongoDB and Redis, and put winston's lines into the active span's trace.
  // The lines are only sent if @opentelemetry/winston-transport is installed, although no file imports it.
  instrumentations: getNodeAutoInstrumentations({
    // The first would repeat each of Express's spans. The others would make a trace of each new connection.
    '@opentelemetry/instrumentation-router': { enabled: false },
    '@opentelemetry/instrumentation-net': { enabled: false },
    '@opentelemetry/instrumentation-dns': { enabled: false },
  }),
});
sdk.start();

// Spans are sent every 5 s. A process that ends without `shutdown` loses the last ones.
async function flushAndExit(): Promise<void> {
  await sdk.shutdown().catch((error) => console.error('Could not send the last telemetry:', error));
  process.exit();
}
process.once('beforeExit', flushAndExit);
// An app that handles the signal stops itself. It must then run out of work, as `process.exit()` skips `beforeExit`.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    if (process.listenerCount(signal) === 0) void flushAndExit();
  });
}
