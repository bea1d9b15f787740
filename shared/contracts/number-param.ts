import type { Request } from 'express';
import { parseShipmentNumber, type ShipmentNumber } from './shipment-number.ts';
import { refused } from '../http/problem.ts';
import { fail, ok, type Result } from '../result.ts';
import { annotate } from '../telemetry/ambient.ts';

const NO_NUMBER = 'This is no shipment number: it has 8, 13 or 18 digits, and the last is a check digit.';

/** The `:number` of a path. One that is mistyped belongs to no shipment, so no store is asked about it. */
export function numberIn(request: Request): Result<ShipmentNumber> {
  const number = parseShipmentNumber(String(request.params.number));
  if (!number) return refused(fail('not-found', NO_NUMBER));
  annotate({ 'shipment.number': number });
  return ok(number);
}
