// What `waybill/register` does with an app's mistakes, its errors and its end.
import { describe, expect, test } from 'vitest';
import { launch, ownSink, REGISTER } from '../support/existing-app.ts';

const run = (script, env) => launch([process.execPath, ...REGISTER, '-e', script], '.', env);
const PRELUDE = `const tracer = require('@opentelemetry/api').trace.getTracer(''); const log = require('pino')();`;
const spansOf = (sink) => sink.store.traces().flatMap(({ spans }) => spans);
const ignoredIn = (output) => [...output.matchAll(/"message":"Telemetry: Ignored (\w+)/g)].map(([, name]) => name);

describe('a bad variable gives one warning and its default', () => {
  test.each([
    [{ OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '0', OTEL_BLRP_MAX_EXPORT_BATCH_SIZE: '-1' }],
    [
      {
        OTEL_BSP_MAX_QUEUE_SIZE: '0',
        OTEL_BLRP_MAX_QUEUE_SIZE: 'many',
        OTEL_BSP_SCHEDULE_DELAY: '5s',
        OTEL_METRIC_EXPORT_INTERVAL: '99999999999',
        OTEL_EXPORTER_OTLP_TIMEOUT: '0',
        OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'collector',
        OTEL_EXPORTER_OTLP_LOGS_PROTOCOL: 'http',
        OTEL_EXPORTER_OTLP_COMPRESSION: 'zstd',
        OTEL_EXPORTER_OTLP_HEADERS: 'api key=MARKER',
        OTEL_EXPORTER_OTLP_LOGS_HEADERS: 'Authorization: MARKER',
        OTEL_EXPORTER_OTLP_CERTIFICATE: 'no-such.pem',
        OTEL_TRACES_EXPORTER: 'zipkin',
        OTEL_METRICS_EXPORTER: 'statsd',
        OTEL_TRACES_SAMPLER: 'xray',
        OTEL_TRACES_SAMPLER_ARG: '10%',
        OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT: '-1',
        OTEL_RESOURCE_ATTRIBUTES: 'production',
        OTEL_SDK_DISABLED: 'no',
        OTEL_LOG_LEVEL: 'loud',
        LOG_SPAN_EVENTS: 'maybe',
      },
    ],
  ])(
    'and the app is traced (%#)',
    async (bad) => {
      const sink = await ownSink();
      const script = `${PRELUDE} tracer.startSpan('work').end(); log.info('Worked');`;
      const { code, output } = await run(script, { ...sink.env, ...bad }).ended;

      expect(ignoredIn(output).toSorted()).toEqual(Object.keys(bad).toSorted());
      expect(output).not.toContain('MARKER');
      expect(spansOf(sink)).toMatchObject([{ name: 'work' }]);
      expect(sink.store.logs().map(({ body }) => body)).toContain('Worked');
      expect(code).toBe(0);
    },
    60_000,
  );

  test.each([
    ['http/protobuf', 'collector'],
    ['grpc', 'collector:99999'],
  ])('also beside OTEL_SDK_DISABLED, with %s', async (OTEL_EXPORTER_OTLP_PROTOCOL, OTEL_EXPORTER_OTLP_ENDPOINT) => {
    const env = { OTEL_SDK_DISABLED: 'true', OTEL_EXPORTER_OTLP_PROTOCOL, OTEL_EXPORTER_OTLP_ENDPOINT };
    const { code, output } = await run('process.exitCode = 3', env).ended;
    expect([code, ignoredIn(output)]).toEqual([3, ['OTEL_EXPORTER_OTLP_ENDPOINT']]);
  });
});

test.each([
  ['at a SIGTERM', 'setInterval(() => {}, 1000); process.kill(process.pid)', { signal: 'SIGTERM' }],
  [
    'when the app flushes after its own SIGTERM',
    `process.on('SIGTERM', () => require('waybill').flushTelemetry().then(() => process.exit(7)));
     setInterval(() => {}, 1000); process.kill(process.pid)`,
    { code: 7 },
  ],
  ['when the app runs out of work', '', { code: 0 }],
])('spans that are open %s end as failed', async (_, end, ended) => {
  const sink = await ownSink();
  const script = `${PRELUDE} const kept = tracer.startSpan('kept');
    require('waybill').flushTelemetry().then(() => {
      kept.end();
      for (let at = 0; at < 100; at++) tracer.startSpan('open');
      ${end}
    })`;
  expect(await run(script, sink.onlyByFlush).ended).toMatchObject(ended);

  const ends = spansOf(sink).map(({ name, attributes }) => `${name} ${attributes['error.type']}`);
  expect(ends.toSorted()).toEqual(['kept undefined', ...Array(100).fill('open Stopped')]);
});

test.each([
  `200, [['set-cookie', 'a=1'], ['set-cookie', 'b=2']]`,
  `200, 'Fine', [['set-cookie', ['a=1', 'b=2']]]`,
  `200, ['set-cookie', 'a=1', 'set-cookie', 'b=2']`,
  `200, { 'set-cookie': ['a=1', 'b=2'] }`,
])('writeHead(%s) works as it does without us, and the reply names its trace', async (head) => {
  const sink = await ownSink();
  const script = `const server = require('http').createServer((_, response) => response.writeHead(${head}).end());
    server.listen(0, '127.0.0.1', async () => {
      const { headers } = await fetch('http://127.0.0.1:' + server.address().port);
      console.log(headers.get('set-cookie'), 'in', headers.get('traceresponse'));
      server.close();
    })`;
  const { code, output } = await run(script, sink.env).ended;

  expect([code, output]).toEqual([0, expect.stringContaining(`a=1, b=2 in 00-${spansOf(sink)[0]?.traceId}`)]);
});

test("a line's large values are cut, at the top as further in", async () => {
  const sink = await ownSink();
  const script = `${PRELUDE} const rows = Array.from({ length: 1000 }, (_, id) => ({ id, text: 'word '.repeat(20) }));
    const ids = rows.map(({ id }) => id);
    log.info({ rows, ids, inner: { rows }, grid: ids.map(() => ids), text: 'word '.repeat(1e5) }, 'pino');
    const map = new Map(rows.entries());
    const values = { rows, map, set: new Set(rows), bytes: Buffer.alloc(1e6), floats: new Float64Array(1e5) };
    require('winston').createLogger().info('winston', values);
    tracer.startSpan('work', { attributes: { ids: Array(1e5).fill(1) } }).end();`;
  await run(script, sink.env).ended;

  const [pino, winston] = sink.store.logs();
  for (const list of [pino.attributes.rows, pino.attributes.ids, pino.attributes.inner.rows, winston.attributes.rows])
    expect(list).toHaveLength(20);
  for (const { attributes } of [pino, winston, ...spansOf(sink)])
    expect(JSON.stringify(attributes).length).toBeLessThan(30_000);
});

test("the values of a failed query are left out of the kit's lines, other loggers' and spans", async () => {
  const sink = await ownSink();
  // As Drizzle makes it.
  const script = `${PRELUDE} const query = 'insert into "payers" ("account") values ($1, $2)';
    const params = ['MARKER', 'two\\nlines MARKER'];
    const cause = Object.assign(new Error('deadlock detected'), { code: '40P01' });
    const error = Object.assign(new Error('Failed query: ' + query + '\\nparams: ' + params), { query, params, cause });
    require('waybill').logger('app').error('Not paid: {Error}', { Error: error });
    require('pino')({}, { write() {} }).error(error);
    const winston = require('winston');
    winston.createLogger({ transports: [new winston.transports.Console({ silent: true })] }).error('Not paid', error);
    const span = tracer.startSpan('work');
    span.recordException(error);
    span.setStatus({ code: 2, message: error.message }).end();`;
  const { output } = await run(script, sink.env).ended;

  expect(sink.store.logs()).toHaveLength(3);
  expect(sink.store.logs()[0].body).toMatch(
    /insert into "payers".*\nparams: \[redacted]: deadlock detected \(40P01\)$/,
  );
  expect(spansOf(sink)[0].events[0].attributes['exception.stacktrace']).toMatch(/\[redacted]\n {4}at /);
  expect(JSON.stringify([output, sink.store.logs(), spansOf(sink)])).not.toContain('MARKER');
});
