// An app under waybill/register, which does what each line on its stdin says.
const { trace } = require('@opentelemetry/api');
const log = require('pino')({ base: null }, { write() {} });
const { flushTelemetry } = require('waybill');

const tracer = trace.getTracer('test');

const actions = {
  /** A span and a log line for each item. Those that begin with `long` are. */
  make(...items) {
    for (const item of items) {
      const attributes = item.startsWith('long') ? { text: 'word '.repeat(item === 'longest' ? 3000 : 200) } : {};
      tracer.startSpan(`<spans ${item}>`, { attributes }).end();
      log.info(attributes, `<logs ${item}>`);
    }
  },
  burst(count, fields) {
    const attributes = Object.fromEntries(Array.from({ length: fields }, (_, at) => [`f${at}`, 'word '.repeat(3000)]));
    for (let at = 0; at < count; at++) {
      tracer.startSpan('burst', { attributes }).end();
      log.info(attributes, 'burst');
    }
  },
  flush: () => flushTelemetry(),
};

require('node:readline')
  .createInterface(process.stdin)
  .on('line', async (line) => {
    const [id, action, ...values] = JSON.parse(line);
    await actions[action](...values);
    console.log(`done ${id}.`);
  });
