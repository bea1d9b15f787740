// app.cjs as an ES module.
import express from 'express';
import pino from 'pino';

const log = pino();

if (process.env.OWN_END) {
  const { flushTelemetry } = await import('waybill');
  process.on('SIGTERM', () => server.close(() => flushTelemetry().then(() => process.exit(7))));
}

const server = express()
  .get('/payers/:id', (_request, response) => {
    log.info({ iban: 'MARKER', taxId: 'MARKER', city: 'Bath' }, 'Found marker@example.com');
    response.json({ isMain: import.meta.main ?? true, argv: process.argv.slice(2) });
  })
  .listen(process.env.PORT, '127.0.0.1', () => console.log('listening'));
