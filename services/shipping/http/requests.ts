// What shipping's routes take.
import { z } from 'zod';
import { shipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { STATUSES } from '../../../shared/contracts/shipment.ts';
import { timestamp } from '../../../shared/formats/timestamp.ts';
import { code, count, email, fields, listOf, oneOf, optionalCode, text } from '../../../shared/http/input.ts';
import type { Position } from '../store/shipment-search.ts';

const postcode = optionalCode().default('');
export const trackingCode = optionalCode().describe("The carrier's own code, by which its webhooks find the shipment.");

export const order = fields({
  orderId: code().meta({ description: 'Unique within a tenant.', examples: ['order-1001'] }),
  address: fields({
    street: text().meta({ examples: ['12 Quay Lane'] }),
    city: text().meta({ description: 'Public.', examples: ['Bristol'] }),
    zip: postcode.meta({ description: 'Many countries have none. It then reads back as "".', examples: ['BS1 4DJ'] }),
  }),
  carrier: text().meta({ description: 'Public.', examples: ['DHL'] }),
  trackingCode: trackingCode.meta({ examples: ['JD014600003828'] }),
  receiverEmail: email().meta({ examples: ['ada@example.com'] }),
  items: listOf(fields({ product: text().meta({ examples: ['Kettle'] }), quantity: count(9) }), 1000),
});

const LIMIT = 'must be a whole number from 1 to 100';

/** A `+` that was not escaped in the URL arrives as a space, which only an address in quotes can have. */
const withPlus = (input: unknown): unknown =>
  typeof input === 'string' && !input.includes('"') ? input.trim().replaceAll(' ', '+') : input;
const receiverEmail = z.preprocess(withPlus, email()).optional();

/** For the query as it came. An empty filter means "any", but whoever lists by receiver may be about to erase. */
export const receiverQuery = fields({ receiverEmail });

export const listQuery = fields({
  status: oneOf(STATUSES).optional(),
  orderId: text().optional(),
  receiverEmail: receiverEmail.describe('In any letter case. Unlike the other filters, it must not be empty.'),
  limit: z.preprocess(Number, z.int(LIMIT).min(1, LIMIT).max(100, LIMIT)).prefault(20),
  cursor: z
    .string('must be given once')
    .trim()
    .regex(/^[0-9]{13}-[0-9]{8,18}$/, 'must be the nextCursor of an earlier page')
    .transform((cursor): Position => ({ createdAt: new Date(Number(cursor.slice(0, 13))), number: cursor.slice(14) }))
    .optional()
    .describe('The nextCursor of the page before.'),
});

export const resyncQuery = fields({
  after: text().optional().describe('The `upTo` of the page before.'),
  since: timestamp.optional().describe('Leaves out what has not changed since then. A page may then be empty.'),
  number: shipmentNumber.optional().describe('Only this one.'),
});

export function cursorOf({ createdAt, number }: Position): string {
  return `${createdAt.getTime()}-${number}`;
}
