import { randomInt } from 'node:crypto';
import { z } from 'zod';

/** The lengths of an EAN-8, an EAN-13 and an SSCC. */
export type Digits = 8 | 13 | 18;

export const shipmentNumber = z
  .string()
  .regex(/^([0-9]{8}|[0-9]{13}|[0-9]{18})$/)
  .refine((digits) => digits.endsWith(checkDigit(digits.slice(0, -1))), 'has a wrong check digit')
  .meta({ description: '8, 13 or 18 random digits, of which the last is the GS1 check digit.', examples: ['96385074'] })
  .brand<'ShipmentNumber'>();

export type ShipmentNumber = z.infer<typeof shipmentNumber>;

export function randomShipmentNumber(length: Digits = 8): ShipmentNumber {
  const digits = Array.from({ length: length - 1 }, () => randomInt(10)).join('');
  return shipmentNumber.parse(digits + checkDigit(digits));
}

/** Reads a number as a person types it, with spaces or punctuation. No shipment has one that this refuses. */
export function parseShipmentNumber(typed: string): ShipmentNumber | undefined {
  return shipmentNumber.safeParse(cleaned(typed)).data;
}

/** A phone's keyboard may give full-width digits, and a copy from a mail may bring invisible marks along. */
export function cleaned(typed: string): string {
  return typed.normalize('NFKC').replace(/[\s\p{P}\p{Cf}<>]/gu, '');
}

/** GS1 weighs the digits 3, 1, 3, … from the right. */
function checkDigit(digits: string): string {
  let sum = 0;
  for (let at = 0; at < digits.length; at++) sum += Number(digits[at]) * ((digits.length - at) % 2 ? 3 : 1);
  return String((10 - (sum % 10)) % 10);
}
