import { addresses } from './addresses.ts';
import { stateFolder } from './folders.ts';

export function welcome(mongo: string): string {
  const { shipping, tracking, traces, mail, amqp, otlp } = addresses();
  const demo = ['start', 'dev'].includes(process.env.npm_lifecycle_event ?? '') ? 'npm run demo' : 'waybill demo';
  // Data is kept between runs and an order is shipped only once, so each run offers a new one.
  const shipment = {
    orderId: `order-${Date.now().toString(36)}`,
    address: { street: '1 Main St', city: 'Leeds', zip: 'LS1 4AP' },
    carrier: 'DHL',
    receiverEmail: 'ada@example.com',
    items: [{ product: 'Teapot', quantity: 1 }],
  };
  return `
Waybill is ready.

  Traces    ${traces}
  Mail      ${mail}
  Shipping  ${shipping}/docs
  Tracking  ${tracking}/track
  MongoDB   ${mongo}
  RabbitMQ  ${amqp}
  OTLP      ${otlp}
  Data      ${stateFolder()}

Create a shipment, then open the traces:

  curl -i ${shipping}/api/shipments -H 'content-type: application/json' -d '${JSON.stringify(shipment)}'

Or run \`${demo}\` in another terminal. Ctrl-C stops everything.
`;
}

export function serversWelcome(servers: Record<string, string>): string {
  const { traces, mail, otlp } = addresses();
  // With the SDK's default, a trace would show only after 5 s.
  const variables = { ...servers, OTEL_EXPORTER_OTLP_ENDPOINT: otlp, OTEL_BSP_SCHEDULE_DELAY: '500' };
  const lines = Object.entries(variables).map(([name, value]) => `export ${name}=${value}`);
  return `
Waybill is ready, without shipping and tracking.

  Traces    ${traces}
  Mail      ${mail}
  Data      ${stateFolder()}

Paste these into the terminal that runs your app:

${lines.join('\n')}

Ctrl-C stops everything.
`;
}
