// Standard Webhooks (standardwebhooks.com), with a body of our own design.
import type { IncomingHttpHeaders } from 'node:http';
import { Webhook, WebhookVerificationError } from 'standardwebhooks';
import { z } from 'zod';
import { parseShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { STAGES, storedAs } from '../../../shared/contracts/shipment.ts';
import { accepts } from '../../../shared/formats/accepts.ts';
import { timestamp } from '../../../shared/formats/timestamp.ts';
import { fields, oneOf, optionalCode, optionalText, text, validate } from '../../../shared/http/input.ts';
import { ok } from '../../../shared/result.ts';
import type { Adapter } from './adapter.ts';

const SCANNED = 'parcel.scanned';
/** The library's own limit. */
const TOLERANCE_SECONDS = 300;
const anyEvent = fields({ type: text() });

export const scanEvent = fields({
  type: z.string().meta({ description: 'Any other type is ignored.', examples: [SCANNED] }),
  timestamp: timestamp.meta({ description: 'The time of the scan.', examples: ['2025-03-03T09:30:00Z'] }),
  data: fields({
    shipmentNumber: optionalCode().describe('If both are given, this counts.'),
    trackingCode: optionalCode(),
    status: oneOf(STAGES),
    location: optionalText(),
    note: optionalText(1000).describe('Dropped beside Returning and Returned.'),
  })
    .refine((data) => data.shipmentNumber ?? data.trackingCode, 'must have a shipmentNumber or a trackingCode')
    .meta({ examples: [{ shipmentNumber: '96385074', status: 'InTransit', location: 'Birmingham' }] }),
});

export const standard: Adapter = {
  secret: z.string().refine(isKey, 'whsec_ and then base64'),
  signatureHeader: ['webhook-signature', 'svix-signature'],

  isSigned(secret, bytes, headers) {
    try {
      new Webhook(secret).verify(bytes, standardHeaders(headers), { jsonParse: false });
      return true;
    } catch (error) {
      if (error instanceof WebhookVerificationError) return false;
      throw error;
    }
  },

  whyUnsigned(headers) {
    const { 'webhook-id': id, 'webhook-timestamp': time } = standardHeaders(headers);
    if (!id || !time) return 'missing-header';
    return Math.abs(Date.now() / 1000 - Number(time)) < TOLERANCE_SECONDS ? undefined : 'wrong-time';
  },

  read(body, headers) {
    const kind = validate(anyEvent, body);
    if (!kind.ok) return kind;
    if (kind.value.type !== SCANNED) return ok(undefined);
    const event = validate(scanEvent, body);
    if (!event.ok) return event;

    const { shipmentNumber, trackingCode, ...scan } = event.value.data;
    return ok({
      webhookId: standardHeaders(headers)['webhook-id'],
      parcel: shipmentNumber ? { number: parseShipmentNumber(shipmentNumber) } : { trackingCode },
      scan: { ...scan, ...storedAs(scan.status), scannedAt: event.value.timestamp },
    });
  },
};

/** Svix sends the same three headers under a prefix of its own. */
function standardHeaders(headers: IncomingHttpHeaders): Record<`webhook-${'id' | 'timestamp' | 'signature'}`, string> {
  const prefix = headers['webhook-signature'] ? 'webhook' : 'svix';
  const given = (name: string): string => String(headers[`${prefix}-${name}`] ?? '');
  return {
    'webhook-id': given('id'),
    'webhook-timestamp': given('timestamp'),
    'webhook-signature': given('signature'),
  };
}

/** The library also takes a key with no prefix, so a plain password could pass as base64 and then match nothing. */
function isKey(secret: string): boolean {
  return secret.trim().startsWith('whsec_') && accepts((key) => new Webhook(key), secret);
}
