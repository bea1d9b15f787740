// How a shipment is stored.
import { INVALID_SPAN_CONTEXT, type SpanContext, trace } from '@opentelemetry/api';
import type { CollationOptions, IndexDescription } from 'mongodb';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { type Shipment, shipment as contract } from '../../../shared/contracts/shipment.ts';
import type { WithOutbox } from '../../../shared/outbox/entries.ts';
import { type Period, periodsOf } from '../journey.ts';

export interface ShipmentDocument extends Omit<Shipment, 'number'>, WithOutbox {
  _id: ShipmentNumber;
  formatVersion: 1;
  createdAt: Date;
  /** The span of the request that created it, for later traces to link to. */
  createdIn?: SpanContext;
  /** The webhooks that were applied to it. */
  webhookIds?: string[];
  /** Which tracking code it had when. */
  periods?: Period[];
  /** The versions whose scan named the shipment by its number. A wrong code has no part in those. */
  scansByNumber?: number[];
  /** Set only in a tombstone, which has none of the shipment's fields. */
  erasedAt?: string;
}

/** A shipment, with what is kept beside it. */
export interface Stored {
  shipment: Shipment;
  periods: Period[];
  scansByNumber: number[];
  createdIn?: SpanContext;
  webhookIds: string[];
}

const FIELDS = contract.keyof().options;
const having = (field: string): object => ({ partialFilterExpression: { [field]: { $exists: true } } });

// A collation applies to every string of a query, so such a query also finds the tenant `ACME` for `acme`.
export const ANY_CASE: CollationOptions = { locale: 'en', strength: 2 };
export const ANY_CASE_OR_SPACES: CollationOptions = { ...ANY_CASE, alternate: 'shifted', maxVariable: 'space' };

export const INDEXES: Record<string, IndexDescription[]> = {
  shipments: [
    { name: 'order', key: { tenantId: 1, orderId: 1 }, unique: true },
    { name: 'newest', key: { tenantId: 1, createdAt: -1, _id: -1 } },
    { name: 'newest_by_status', key: { tenantId: 1, status: 1, createdAt: -1, _id: -1 } },
    { name: 'newest_by_receiver', key: { tenantId: 1, receiverEmail: 1, createdAt: -1, _id: -1 }, collation: ANY_CASE },
    // Release 1.1 has the name `tracking_code` for an index with no collation.
    { name: 'code', key: { trackingCode: 1, tenantId: 1 }, collation: ANY_CASE_OR_SPACES, ...having('trackingCode') },
    { name: 'webhook', key: { webhookIds: 1 }, unique: true, ...having('webhookIds') },
  ],
};

export function toDocument(shipment: Shipment): ShipmentDocument {
  const { number, ...rest } = shipment;
  const { traceId, spanId, traceFlags } = trace.getActiveSpan()?.spanContext() ?? INVALID_SPAN_CONTEXT;
  const createdIn = traceFlags ? { traceId, spanId, traceFlags } : undefined;
  const createdAt = new Date(shipment.history[0]!.occurredAt);
  return { _id: number, formatVersion: 1, ...rest, createdAt, createdIn, periods: periodsOf(shipment) };
}

/**
 * What stays of an erased shipment, so that its number is never given out again. With no `tenantId`, no tenant finds it.
 * The unique index on orders needs some value, and the number is one that no other tombstone has.
 */
export function tombstoneOf(number: ShipmentNumber, erasedAt?: string): Partial<ShipmentDocument> {
  return { formatVersion: 1, orderId: number, erasedAt };
}

/** Takes only the contract's fields, so that nothing which is stored beside them can reach a reply. */
export function fromDocument(document: ShipmentDocument): Stored {
  const all = { ...document, number: document._id };
  const shipment = Object.fromEntries(FIELDS.map((field) => [field, all[field]])) as Shipment;
  const { periods, scansByNumber = [], createdIn, webhookIds = [] } = document;
  return { shipment, periods: periodsOf(shipment, periods), scansByNumber, createdIn, webhookIds };
}
