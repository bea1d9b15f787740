// Input as people send it. Each schema here takes the forms that can mean only one thing, and gives the clean one.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { fail, ok, type Result } from '../result.ts';

const MAX_FIELD = 256;
/**
 * Marks a field that was given twice. JSON has no NaN and no schema accepts it, so that field fails validation while
 * the others are still checked.
 */
const GIVEN_TWICE = Number.NaN;

function plain(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

function expected(what: string): { error: z.core.$ZodErrorMap } {
  return {
    error({ input }) {
      if (Object.is(input, GIVEN_TWICE)) return 'is given twice, with different values: send one';
      return input === undefined || input === null ? 'is required' : `must be ${what}`;
    },
  };
}

/** An object whose field names may be in any letter case. Unknown fields are dropped. */
export function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const names = new Map(Object.keys(shape).map((name) => [plain(name), name]));
  function rename(input: unknown): unknown {
    if (typeof input !== 'object' || input === null || Array.isArray(input)) return input;
    const renamed: Record<string, unknown> = {};
    for (const [given, value] of Object.entries(input)) {
      const name = names.get(plain(given));
      if (!name || value === null) continue;
      renamed[name] = name in renamed && !isDeepStrictEqual(renamed[name], value) ? GIVEN_TWICE : value;
    }
    return renamed;
  }
  return z.preprocess(rename, z.object(shape, expected('an object')));
}

function anyText(max: number): z.ZodString {
  return z
    .string(expected('text'))
    .trim()
    .max(max, `must have at most ${max} characters`)
    .refine((value) => value.isWellFormed(), 'holds half of a surrogate pair: send whole characters');
}

export function text(): z.ZodString {
  return anyText(MAX_FIELD).regex(/\S/, 'must not be empty');
}

/** Null, empty and absent are the same. */
export function optionalText(max: number = MAX_FIELD): z.ZodType<string | undefined> {
  return anyText(max)
    .nullish()
    .transform((value) => value || undefined)
    .optional();
}

/** Text that a spreadsheet may have made a number of, such as an order id. */
export function code(): z.ZodType<string> {
  const exact = z.int('is a number too large to be exact: send it as text, in quotes');
  const whole = exact.min(0, 'must be text, or a whole number that is not negative');
  return z.union([text(), whole], expected('text or a whole number')).transform(String);
}

/** Null, empty and absent are the same. */
export function optionalCode(): z.ZodType<string | undefined> {
  const isBlank = (input: unknown): boolean => input === null || (typeof input === 'string' && !input.trim());
  return z.preprocess((input) => (isBlank(input) ? undefined : input), code().optional()).optional();
}

/** A positive whole number of at most `digits` digits, also in quotes. */
export function count(digits: number): z.ZodType<number> {
  const max = 10 ** digits - 1;
  const what = `a whole number from 1 to ${max}`;
  const error = `must be ${what}`;
  const quoted = z.string().regex(new RegExp(String.raw`^\s*0*[1-9][0-9]{0,${digits - 1}}\s*$`), error);
  return z.union([z.int(error).min(1, error).max(max, error), quoted], expected(what)).transform(Number);
}

/** `InTransit`, `in_transit` and `In Transit` are the same. */
export function oneOf<const Values extends readonly string[]>(values: Values): z.ZodType<Values[number]> {
  const known = new Map(values.map((value) => [plain(value), value]));
  return z.preprocess(
    (input) => (typeof input === 'string' ? (known.get(plain(input)) ?? input) : input),
    z.enum(values, expected(`one of ${values.join(', ')}`)),
  );
}

/** A list that is too long is refused before any element is looked at. */
export function listOf<T>(element: z.ZodType<T>, max: number): z.ZodType<T[]> {
  return z.preprocess(
    (input, context) => {
      if (Array.isArray(input) && input.length > max) context.addIssue(`must have at most ${max} elements`);
      return input;
    },
    z.array(element, expected('a list')).min(1, 'must not be empty').max(max),
  );
}

// Any script, quoted local parts and address literals, but nothing that could end a header or begin a second address.
const WORD = String.raw`[^\x00-\x20\x7f-\xa0"(),:;<>@\[\\\]]+`;
const LABEL = String.raw`[^\x00-\x2c./:-@\[-\x60{-\xa0]+`;
const QUOTED = String.raw`"([^\x00-\x1f\x7f"\\<>]|\\[ -;=?-~])+"`;
const EMAIL = new RegExp(String.raw`^(${WORD}|${QUOTED})@(${LABEL}(\.${LABEL})+|\[[0-9A-Za-z:.]+\])$`);

export function email(): z.ZodType<string> {
  const several = 'must be one address, not a list: send only the receiver’s';
  return z
    .string({ error: (issue) => (Array.isArray(issue.input) ? several : expected('text').error(issue)) })
    .trim()
    .max(MAX_FIELD, { error: `must have at most ${MAX_FIELD} characters`, abort: true })
    .regex(EMAIL, {
      error: ({ input }) =>
        /@.*[\s,;].*@/s.test(String(input)) ? several : 'must be a bare email address, such as name@example.com',
    })
    .refine((value) => value.isWellFormed(), 'holds half of a surrogate pair: send whole characters');
}

export function validate<T>(schema: z.ZodType<T>, input: unknown): Result<T> {
  const result = schema.safeParse(input);
  if (result.success) return ok(result.data);
  const errors = result.error.issues.map(({ path, message }) => ({ field: z.core.toDotPath(path) || 'body', message }));
  const [first] = errors;
  const others = errors.length > 1 ? `, and ${errors.length - 1} more in errors` : '';
  return fail('invalid', `${first?.field} ${first?.message}${others}.`, { errors });
}
