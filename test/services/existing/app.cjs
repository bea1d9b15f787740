// An app that knows nothing of the kit, but for `flushTelemetry` if OWN_END is set.
const express = require('express');
const log = require('pino')();

if (process.env.OWN_END) {
  const { flushTelemetry } = require('waybill');
  process.on('SIGTERM', () => server.close(() => flushTelemetry().then(() => process.exit(7))));
}

const server = express()
  .get('/payers/:id', (_request, response) => {
    log.info({ iban: 'MARKER', taxId: 'MARKER', city: 'Bath' }, 'Found marker@example.com');
    response.json({ isMain: require.main === module, argv: process.argv.slice(2) });
  })
  .listen(process.env.PORT, '127.0.0.1', () => console.log('listening'));
