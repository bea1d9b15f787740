import type { Request } from 'express';
import { parseShipmentNumber, shipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { fields, optionalText } from '../../../shared/http/input.ts';
import { numberIn } from '../../../shared/contracts/number-param.ts';
import { problem, refused } from '../../../shared/http/problem.ts';
import { jsonText, page, type Reply } from '../../../shared/http/reply.ts';
import { type Route, route } from '../../../shared/http/route.ts';
import { fail, type Failure, type Result } from '../../../shared/result.ts';
import type { Deps } from '../deps.ts';
import { lookUp } from '../look-up.ts';
import { failurePage, formPage, trackingPage } from '../page/track-page.ts';
import { trackingView } from '../tracking.ts';

/** An erased shipment must not come back from a cache. */
const NO_STORE = { 'cache-control': 'no-store' };

export function routes(deps: Deps): Route[] {
  // A proxy may serve us under a prefix, which it strips. Only PUBLIC_URL tells of it.
  const track = new URL(`${deps.publicUrl}/track`).pathname;

  async function find(request: Request): Promise<Result<string>> {
    const client = (): string => request.ip ?? '';
    const number = numberIn(request);
    return number.ok ? lookUp(deps, number.value, client) : deps.guesses.run(client(), async () => number);
  }

  function asPage(failure: Failure, typed?: string): Reply {
    const { status, headers } = problem(failure);
    const { 'content-type': _, ...others } = headers;
    return page(status, failurePage(track, failure.kind, typed), others);
  }

  return [
    route({
      method: 'get',
      path: '/api/tracking/:number',
      params: { number: shipmentNumber },
      operation: {
        id: 'getTracking',
        summary: 'Where a shipment is',
        success: { status: 200, description: 'The status, and the history oldest first.', schema: trackingView },
        failures: {
          'not-found': 'Neither service knows the number.',
          'rate-limited': 'This client asked for more than 100 unknown numbers in a minute.',
        },
      },
      async handle({ request }) {
        const tracking = await find(request);
        return tracking.ok ? jsonText(200, tracking.value, NO_STORE) : tracking;
      },
    }),

    route({
      method: 'get',
      path: '/track/:number',
      show: asPage,
      async handle({ request }) {
        const tracking = await find(request);
        if (!tracking.ok) return asPage(tracking, String(request.params.number));
        return page(200, trackingPage(track, trackingView.parse(JSON.parse(tracking.value))), NO_STORE);
      },
    }),

    route({
      method: 'get',
      path: '/track/*rest',
      handle: async ({ request }) => page(404, formPage(track, request.params.rest?.[0])),
    }),

    route({
      method: 'get',
      path: '/track',
      query: fields({ number: optionalText() }),
      show: asPage,
      async handle({ query: { number: typed } }) {
        if (!typed) return page(200, formPage(track));
        // People also paste the whole link, or the mail's subject.
        const given = /.*(?:\/track\/|number=|shipment )#?([^/?#:&]+)/i.exec(typed)?.[1] ?? typed;
        const number = parseShipmentNumber(given);
        return number ? redirect(`${track}/${number}`) : asPage(refused(fail('not-found', 'No number.')), given);
      },
    }),

    route({ method: 'get', path: '/', handle: async () => redirect(track) }),
  ];
}

function redirect(location: string): Reply {
  return { status: 303, headers: { location } };
}
