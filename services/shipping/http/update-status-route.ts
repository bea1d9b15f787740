import { numberIn } from '../../../shared/contracts/number-param.ts';
import { shipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { STAGES, storedAs } from '../../../shared/contracts/shipment.ts';
import { fields, oneOf, optionalText } from '../../../shared/http/input.ts';
import { NO_CONTENT } from '../../../shared/http/reply.ts';
import { type Route, route } from '../../../shared/http/route.ts';
import type { Guards } from '../auth/guards.ts';
import type { Deps } from '../deps.ts';
import { updateStatus } from '../update-status.ts';
import { trackingCode } from './requests.ts';

const PUBLIC = 'Written for the receiver, and public: anyone who has or guesses the number can read it.';
const NO_NOTE = 'cannot go with Returning or Returned, which have a note of their own: leave it out';

const statusUpdate = fields({
  status: oneOf(STAGES).describe('Returning is stored as InTransit and Returned as Cancelled, with a note of ours.'),
  location: optionalText().describe(PUBLIC),
  note: optionalText(1000).describe(PUBLIC),
  trackingCode,
})
  .refine(({ status, note }) => !(note && storedAs(status).note), { path: ['note'], error: NO_NOTE })
  .meta({ examples: [{ status: 'Dispatched', location: 'Leeds' }] });

export function updateStatusRoute(deps: Deps, guards: Guards): Route {
  return route({
    method: 'post',
    path: '/api/shipments/update-status/:number',
    guard: guards.write,
    params: { number: shipmentNumber },
    body: statusUpdate,
    operation: {
      id: 'updateStatus',
      summary: 'Change the status of a shipment',
      success: { status: 204, description: 'Changed, or the same as the latest update.' },
      failures: {
        'not-found': 'The tenant has no shipment with this number.',
        conflict:
          'The status is final, the new one is Created, or the history has 1,000 entries and the new one is not final.',
      },
    },
    async handle({ caller, body, request }) {
      const number = numberIn(request);
      const update = { ...body, ...storedAs(body.status) };
      const result = number.ok ? await updateStatus(deps, caller, number.value, update) : number;
      return result.ok ? NO_CONTENT : result;
    },
  });
}
