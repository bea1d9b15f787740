// EasyPost's tracker events. We read only the fields below, so `zip`, `signed_by` and `message` go no further.
import { createHmac, hash, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import type { Status } from '../../../shared/contracts/shipment.ts';
import { timestamp } from '../../../shared/formats/timestamp.ts';
import { optionalCode, optionalText, validate } from '../../../shared/http/input.ts';
import { ok } from '../../../shared/result.ts';
import type { Adapter } from './adapter.ts';

const STATUS = new Map<unknown, Status>([
  ['in_transit', 'InTransit'],
  ['out_for_delivery', 'InTransit'],
  ['return_to_sender', 'InTransit'],
  ['available_for_pickup', 'WaitingCustomer'],
  ['delivered', 'Delivered'],
]);
const TROUBLES = ['failure', 'cancelled', 'error'];

// Nearly any field can be null.
const word = z.string().nullish();
const time = timestamp.optional().catch(undefined);
const anyEvent = z.object({ description: word }, 'must be an object');
const detail = z.object({
  status: word,
  datetime: time,
  tracking_location: z.object({ city: optionalText().catch(undefined) }).nullish(),
});
const trackerEvent = z.object({
  id: word,
  mode: word,
  created_at: time,
  result: z.object(
    {
      tracking_code: optionalCode(),
      mode: word,
      status: word,
      updated_at: time,
      tracking_details: z.array(detail.nullable()).nullish(),
    },
    'must be a tracker',
  ),
});

export const easypost: Adapter = {
  secret: z.string().regex(/\S/, 'text that is not empty'),
  signatureHeader: 'x-hmac-signature',

  isSigned(secret, bytes, headers) {
    const given = /^hmac-sha256-hex=([0-9a-f]{64})$/i.exec(String(headers['x-hmac-signature']))?.[1];
    const expected = createHmac('sha256', secret.normalize('NFKD')).update(bytes).digest();
    return given !== undefined && timingSafeEqual(Buffer.from(given, 'hex'), expected);
  },

  read(body) {
    const kind = validate(anyEvent, body);
    if (!kind.ok) return kind;
    if (!['tracker.created', 'tracker.updated'].includes(kind.value.description ?? '')) return ok(undefined);
    const event = validate(trackerEvent, body);
    if (!event.ok) return event;

    const { id, mode, created_at: sentAt, result: tracker } = event.value;
    // Each event holds the whole history, which is not always in order.
    const details = (tracker.tracking_details ?? [])
      .filter((one) => one !== null)
      .toSorted((one, other) => (one.datetime ?? '').localeCompare(other.datetime ?? ''));
    const latest = details.findLast((one) => one.status === tracker.status);
    const scannedAt = latest?.datetime ?? tracker.updated_at ?? sentAt ?? new Date().toISOString();
    const status = STATUS.get(tracker.status);
    return ok({
      webhookId: id || hash('sha256', JSON.stringify(body)),
      parcel: { trackingCode: tracker.tracking_code },
      scan: status && { status, scannedAt, location: latest?.tracking_location?.city },
      trouble: TROUBLES.find((one) => one === tracker.status),
      journey: {
        beganAt: details.find(({ datetime }) => datetime)?.datetime,
        hasTurnedBack: [tracker, ...details].some((one) => one.status === 'return_to_sender'),
      },
      isUndated: !latest?.datetime,
      isTest: mode === 'test' || tracker.mode === 'test',
    });
  },
};
