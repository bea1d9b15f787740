// Removes personal data and secrets from a value. Every log line, span and dead-letter header passes through here.
import { types } from 'node:util';
import type { AnyValue } from '@opentelemetry/api';
import { describeError, isError, read } from './errors.ts';
import { isPrivate } from './private-names.ts';
import { REDACTED, redactText } from './redact-text.ts';

/** An attribute may be a whole query or stack trace. This bounds the time that the search takes, and a value's size. */
const MAX_ATTRIBUTE = 16_000;
const MAX_DEPTH = 5;
export const MAX_ELEMENTS = 20;
const MAX_KEYS = 100;
/** What a number, or the punctuation around a value, counts as. */
const OVERHEAD = 8;
const BSON_UUID = 4;
export const UNREADABLE = '[unreadable]';
/** Where an ORM's error keeps the values of the statement that is in its `query` or `sql`. */
const BOUND_VALUES = new Set(['params', 'parameters', 'bindings', 'values', 'fields', 'errors']);
const STATEMENT = /\b(select|insert|update|delete)\b|[$:@]\w|\?/i;
const HOLDS_QUERY = new Set(['url.query', 'url.full', 'http.url', 'http.target']);

/** Where a walk through one value is: the names and objects that lead here, and how many characters are left. */
interface Walk {
  path: string;
  parents: object[];
  room: { left: number };
}

const newWalk = (): Walk => ({ path: '', parents: [], room: { left: MAX_ATTRIBUTE } });

/** Removes a value by its name, and addresses and secrets inside any text. It cuts what is large, and never throws. */
export function redact(name: string, value: unknown, walk: Walk = newWalk()): AnyValue {
  try {
    const result = open(name, value, walk);
    if (typeof result === 'string') walk.room.left -= result.length;
    return result;
  } catch {
    return UNREADABLE;
  } finally {
    walk.room.left -= name.length + OVERHEAD;
  }
}

function open(name: string, value: unknown, { path, parents, room }: Walk): AnyValue {
  if (value === undefined || value === null) return null;
  if (typeof value === 'boolean') return value;
  if (value !== '' && isPrivateIn(path, name)) return REDACTED;
  if (typeof value === 'number') return value;
  if (isError(value)) return describeError(value);
  if (typeof value === 'function') return '[function]';
  if (typeof value !== 'object' || types.isRegExp(value) || types.isBoxedPrimitive(value))
    return redactText(String(value));
  if (parents.includes(value)) return '[circular]';
  // Bytes may hold anything, and their toJSON would hide that from the search.
  if (ArrayBuffer.isView(value) || (read(value, '_bsontype') === 'Binary' && read(value, 'sub_type') !== BSON_UUID))
    return REDACTED;

  const { toJSON } = value as { toJSON?: unknown };
  const plain: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (typeof plain !== 'object' || plain === null || isError(plain)) return open(name, plain, { path, parents, room });
  if (parents.length >= MAX_DEPTH || ArrayBuffer.isView(plain)) return REDACTED;

  const inside = { path: name ? `${path}.${name}`.slice(-100) : path, parents: [...parents, value], room };
  if (Array.isArray(plain) || types.isSet(plain)) {
    return take(plain, MAX_ELEMENTS, inside, (element) => redact('', element, inside));
  }
  const entry = (key: string, inner: unknown): [string, AnyValue] => [redactText(key), redact(key, inner, inside)];
  return Object.fromEntries(
    types.isMap(plain)
      ? take(plain, MAX_KEYS, inside, ([key, inner]) => entry(asText(redact('', key, inside)), inner))
      : take(Object.keys(plain), MAX_KEYS, inside, (key) => entry(key, fieldOf(plain, key))),
  );
}

/** `patientName` covers `{ name }` inside `patient` or `patients`. */
function isPrivateIn(path: string, name: string): boolean {
  if (!path || !name) return isPrivate(name);
  return isPrivate(name) || isPrivate(`${path}.${name}`) || isPrivate(`${path.replace(/s$/, '')}.${name}`);
}

function fieldOf(source: object, key: string): unknown {
  const sql = BOUND_VALUES.has(key) && (read(source, 'sql') ?? read(source, 'query'));
  return typeof sql === 'string' && STATEMENT.test(sql) ? REDACTED : read(source, key, UNREADABLE);
}

function take<From, To>(items: Iterable<From>, most: number, { room }: Walk, convert: (item: From) => To): To[] {
  const taken: To[] = [];
  for (const item of items) {
    if (taken.length >= most || room.left <= 0) break;
    taken.push(convert(item));
  }
  return taken;
}

export function asText(value: AnyValue): string {
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

/** The same for the attributes of a span, event, link or log record, in place. */
export function redactAttributes(attributes: Record<string, unknown> = {}, maxElements: number = Infinity): void {
  for (const name in attributes) attributes[name] = redactAttribute(name, fieldOf(attributes, name), maxElements);
}

function redactAttribute(name: string, value: unknown, maxElements: number): AnyValue {
  if (Array.isArray(value)) {
    const walk = newWalk();
    return take(value, maxElements, walk, (element) => redact(name, element, walk));
  }
  if (typeof value !== 'string' || isPrivate(name)) return redact(name, value);
  return redactText(HOLDS_QUERY.has(name) ? withoutQueryValues(value) : value, MAX_ATTRIBUTE);
}

/** Any parameter may hold a search term or a key, so only small numbers such as `page=2` stay. */
function withoutQueryValues(url: string): string {
  return url.replace(/(?<=(?:^|[?&])[^=&?/]*=)(?!\d{0,3}(?:&|$))[^&]+/g, REDACTED);
}
