import { z } from 'zod';
import { shipments } from '../../shared/contracts/events.ts';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { PRIVATE_FIELDS } from '../../shared/contracts/shipment.ts';
import { runService } from '../../shared/lifecycle/run-service.ts';
import { Broker } from '../../shared/messaging/broker.ts';
import { withOutbox } from '../../shared/outbox/outbox.ts';
import { connectMongo } from '../../shared/storage/mongo.ts';
import { config } from './config.ts';
import { openGuards, tokenGuards } from './auth/guards.ts';
import { routes } from './http/routes.ts';
import { INDEXES, type ShipmentDocument } from './store/shipment-document.ts';
import { ShipmentSearch } from './store/shipment-search.ts';
import { ShipmentStore } from './store/shipment-store.ts';
import { tokens } from './auth/tokens.ts';
import { webhookRoute } from './webhooks/route.ts';

const about = {
  title: 'Waybill shipping',
  license: { name: 'MIT', identifier: 'MIT' },
  problemMembers: {
    shipmentNumber: z.string().optional().describe('The shipment that the order already has.'),
    erased: z
      .literal(true)
      .optional()
      .describe('In the 404 of an erased shipment, if the caller may read every tenant.'),
  },
  description: `Creates shipments and moves them through their statuses. The events are in /asyncapi.json.

Field names and statuses may be in any letter case, spaces around a value are dropped, and unknown fields are ignored.
A shipment number may have spaces or punctuation. A body has at most 1 MiB and 32 levels, and a history 1,000 entries.`,
};

await runService({
  name: 'shipping',
  port: 3001,
  config,
  privateFields: PRIVATE_FIELDS,
  start(settings, use) {
    const database = use(connectMongo(settings.MONGODB_URL, INDEXES));
    const broker = use(new Broker(settings.RABBITMQ_URL));
    const documents = database.collection<ShipmentDocument>('shipments');
    const outbox = use(withOutbox(documents, broker, shipments));

    const guards = settings.AUTH === 'jwt' ? tokenGuards(use(tokens(settings))) : openGuards();
    const deps = {
      shipments: new ShipmentStore(documents, outbox),
      search: new ShipmentSearch(documents),
      now: () => new Date(),
      drawNumber: () => randomShipmentNumber(settings.SHIPMENT_NUMBER_DIGITS),
    };
    return { ...about, routes: [...routes(deps, guards), webhookRoute(deps, settings.WEBHOOK_SOURCES)] };
  },
});
