import { z } from 'zod';
import { shipments } from '../../../shared/contracts/events.ts';
import { numberIn } from '../../../shared/contracts/number-param.ts';
import { numberPage } from '../../../shared/contracts/resync.ts';
import { shipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { shipment } from '../../../shared/contracts/shipment.ts';
import { validate } from '../../../shared/http/input.ts';
import { refused } from '../../../shared/http/problem.ts';
import { json, NO_CONTENT } from '../../../shared/http/reply.ts';
import { type Route, route } from '../../../shared/http/route.ts';
import { asyncApiDocument } from '../../../shared/messaging/asyncapi.ts';
import { createShipment } from '../create-shipment.ts';
import type { Deps } from '../deps.ts';
import { eraseShipment } from '../erase-shipment.ts';
import { getShipment } from '../get-shipment.ts';
import type { Guards } from '../auth/guards.ts';
import { listShipments } from '../list-shipments.ts';
import { cursorOf, listQuery, order, receiverQuery, resyncQuery } from './requests.ts';
import { summary } from '../store/shipment-search.ts';
import { updateStatusRoute } from './update-status-route.ts';

const NOT_FOUND = 'The tenant has no shipment with this number.';

export function routes(deps: Deps, guards: Guards): Route[] {
  return [
    route({
      method: 'post',
      path: '/api/shipments',
      guard: guards.write,
      body: order,
      operation: {
        id: 'createShipment',
        summary: 'Create the shipment of an order',
        success: { status: 201, description: 'Created. `Location` leads to it.', schema: z.object({ shipmentNumber }) },
        failures: { conflict: 'The order already has a shipment, which `shipmentNumber` names.' },
      },
      async handle({ caller, body }) {
        const number = await createShipment(deps, caller, body);
        if (!number.ok) return number;
        return json(201, { shipmentNumber: number.value }, { location: `/api/shipments/${number.value}` });
      },
    }),

    updateStatusRoute(deps, guards),

    route({
      method: 'get',
      path: '/api/shipments/:number',
      guard: guards.readOne,
      params: { number: shipmentNumber },
      operation: {
        id: 'getShipment',
        summary: 'Get a shipment',
        success: {
          status: 200,
          description:
            'The shipment, with its history oldest first. For `shipments:track`, its personal fields are empty.',
          schema: shipment,
        },
        failures: { 'not-found': NOT_FOUND },
      },
      async handle({ caller, request }) {
        const number = numberIn(request);
        const tellOfErasure = guards.mayKnowOfErasures(caller);
        const found = number.ok ? await getShipment(deps, caller, number.value, { tellOfErasure }) : number;
        return found.ok ? json(200, found.value) : found;
      },
    }),

    route({
      method: 'delete',
      path: '/api/shipments/:number',
      guard: guards.erase,
      params: { number: shipmentNumber },
      operation: {
        id: 'eraseShipment',
        summary: 'Erase a shipment and its personal data, for good',
        success: { status: 204, description: 'Erased. Tracking follows by an event.' },
        failures: { 'not-found': NOT_FOUND },
      },
      async handle({ caller, request }) {
        const number = numberIn(request);
        const result = number.ok ? await eraseShipment(deps, caller, number.value) : number;
        return result.ok ? NO_CONTENT : result;
      },
    }),

    route({
      method: 'get',
      path: '/api/resync',
      guard: guards.resync,
      query: resyncQuery,
      operation: {
        id: 'listNumbers',
        summary: 'List the numbers of all tenants, for `waybill resync`',
        success: { status: 200, description: 'One page.', schema: numberPage },
      },
      handle: async ({ query }) => json(200, await deps.search.numbers(query)),
    }),

    route({
      method: 'get',
      path: '/api/shipments',
      guard: guards.read,
      query: listQuery,
      operation: {
        id: 'listShipments',
        summary: 'List shipments, newest first',
        success: {
          status: 200,
          description: 'One page. On the last, `nextCursor` is null.',
          schema: z.object({ items: z.array(summary), nextCursor: z.string().nullable() }),
        },
      },
      async handle({ caller, query: { cursor, ...query }, request }) {
        const receiver = validate(receiverQuery, request.query);
        if (!receiver.ok) return refused(receiver);
        const { items, hasMore } = await listShipments(deps, caller, { ...query, after: cursor });
        return json(200, { items, nextCursor: hasMore ? cursorOf(items.at(-1)!) : null });
      },
    }),

    route({
      method: 'get',
      path: '/asyncapi.json',
      handle: async () => json(200, asyncApiDocument(shipments, 'Waybill events')),
    }),
  ];
}
