// `npm run example`: runs examples/existing-app/ on the local servers, with a PostgreSQL that is deleted at the end.
import { addresses } from '../tools/stack/addresses.ts';
import { startDaemon } from '../tools/stack/daemon.ts';
import { accepts, listenError } from '../tools/stack/ports.ts';
import { up } from '../tools/stack/up.ts';
import { startPostgres } from './support/postgres.ts';

const PORT = process.env.PORT?.trim() || '3006';

async function startApp(stops, { signal, onCrash }) {
  const postgres = await startPostgres();
  stops.push(postgres.stop);
  const { amqp, otlp, traces } = addresses();
  const app = await startDaemon({
    name: 'The example',
    command: [process.execPath, '--import', 'waybill/register', 'examples/existing-app/app.js'],
    env: {
      PORT,
      HOST: '127.0.0.1',
      DATABASE_URL: postgres.url,
      RABBITMQ_URL: amqp,
      PRIVATE_FIELDS: 'iban',
      OTEL_EXPORTER_OTLP_ENDPOINT: otlp,
      OTEL_BSP_SCHEDULE_DELAY: '500',
    },
    isReady: () => accepts(Number(PORT)),
    signal,
    onCrash,
  });
  stops.push(app.stop);
  return `
The example is ready. Issue an invoice, then open its trace at ${traces}

  curl -i http://127.0.0.1:${PORT}/invoices -H 'content-type: application/json' -d '{"id": "A-1", "cents": 500, "iban": "GB00"}'

The same request again is rolled back, and sends no event. Ctrl-C stops everything.
`;
}

try {
  if (await listenError(Number(PORT))) throw new Error(`Cannot listen on port ${PORT}. Set PORT to another.`);
  await up({ servers: true, startApp });
} catch (error) {
  console.error(`waybill: ${error.message}`);
  process.exitCode = 1;
}
