import { z } from 'zod';

/** RFC 3339, and what Java, .NET and Python make of it: no seconds, a space, `+0100`, a zone name in brackets. */
const WITH_OFFSET =
  /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)(?:\[.+\])?$/i;
/** Older .NET serialisers. */
const DOT_NET = /^\/Date\((\d+)(?:[+-]\d{4})?\)\/$/;
const CLEAN = z.regexes.datetime({ precision: 3 });
const ERROR = 'must be a time with its offset from UTC, such as 2030-03-01T09:30:00Z';

/** A moment in any form that can mean only one. It gives UTC with milliseconds, so that two of them compare as text. */
export const timestamp = z.preprocess(inUtc, z.iso.datetime(ERROR));

function inUtc(input: unknown): string | null {
  // A number from 1e11 up is in milliseconds (after 1973). As seconds it would be after the year 5000.
  if (typeof input === 'number') return input > 1e8 ? new Date(input < 1e11 ? input * 1000 : input).toJSON() : null;
  if (typeof input !== 'string') return null;
  if (CLEAN.test(input)) return input;
  const milliseconds = DOT_NET.exec(input)?.[1];
  if (milliseconds) return inUtc(Number(milliseconds));

  const [, date, time, seconds = '00', fraction = '', hours = '+00', minutes = '00'] =
    WITH_OFFSET.exec(input.trim()) ?? [];
  // Date would take 30 February for a day in March, and it knows no leap second.
  if (!date || !new Date(date).toJSON()?.startsWith(date)) return null;
  return new Date(
    `${date}T${time}:${seconds.replace('60', '59')}.${fraction.padEnd(3, '0').slice(0, 3)}${hours}:${minutes}`,
  ).toJSON();
}
