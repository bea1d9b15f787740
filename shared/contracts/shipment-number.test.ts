import { expect, test } from 'vitest';
import { parseShipmentNumber, randomShipmentNumber } from './shipment-number.ts';

test.each([
  ['96385074', '96385074'],
  [' 9638 5074 ', '96385074'],
  ['9638–5074', '96385074'],
  ['#96385074', '96385074'],
  ['<9638.5074>).', '96385074'],
  ['96385074.0', undefined],
  ['00000000', '00000000'],
  ['4006381333931', '4006381333931'],
  ['1061 4141 1234 5678 97', '106141411234567897'],
  ['4006381333932', undefined],
  ['036000291452', undefined],
  ['96385075', undefined],
  ['9638507', undefined],
  ['963850744', undefined],
  ['9638507x', undefined],
])('%j is read as %s', (typed, number) => {
  expect(parseShipmentNumber(typed)).toBe(number);
});

test.each([8, 13, 18])('one wrong digit in a random number of %i is always noticed', (digits) => {
  const number = randomShipmentNumber(digits);
  expect(number).toHaveLength(digits);
  const typos = [...number].flatMap((_, at) => [...'0123456789'].map((digit) => [...number].with(at, digit).join('')));
  expect(new Set(typos.filter(parseShipmentNumber))).toEqual(new Set([number]));
});
