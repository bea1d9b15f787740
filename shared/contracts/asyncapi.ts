import { asyncApiDocument as documentOf } from '../messaging/asyncapi.ts';
import { shipments } from './events.ts';

/** @deprecated Use the kit's own, which takes any topic. */
export const asyncApiDocument = (): object => documentOf(shipments, 'Waybill events');
