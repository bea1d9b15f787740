// A shipment that a test takes through updates by hand and scans.
import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { call, order } from '../support/client.ts';
import { detail, trackerBody } from '../support/webhooks.ts';
import { easypost, outcomeOf, standard } from './carriers.ts';

export const GOING_BACK = { status: 'InTransit', note: 'The parcel is going back to the sender.' };
export const RETURNED = { status: 'Cancelled', note: 'The parcel was returned to the sender.' };
export const DELIVERED = { status: 'Delivered' };

export const withNewCode = (update) => ({ ...update, trackingCode: randomUUID() });

/** Each step goes to today's shipping, unless it is given another. */
export const parcelsOf =
  (system, shipping) =>
  async (creator = shipping, first = randomUUID()) => {
    const { shipmentNumber: number } = (await call(`${creator.url}/api/shipments`, order({ trackingCode: first })))
      .json;
    const it = {
      number,
      code: first,
      async byHand(update, to = shipping) {
        expect((await call(`${to.url}/api/shipments/update-status/${number}`, update)).status).toBe(204);
        it.code = update.trackingCode ?? it.code;
      },
      /** An EasyPost event whose history is this one scan. */
      scan(status, time, to = shipping) {
        const tracker = { tracking_code: it.code, status, tracking_details: [detail(status, time, 'Leeds')] };
        return outcomeOf(easypost.post(to, trackerBody(tracker)));
      },
      scanByNumber: (status, timestamp, to = shipping) =>
        outcomeOf(standard.send(to, undefined, { shipmentNumber: number, status, timestamp })),
      async state() {
        const { status, note } = (await system.historyOf(it)).at(-1);
        return { status, note };
      },
    };
    return it;
  };
