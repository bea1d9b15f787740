// The one rule for errors: each error in the chain gives its type, message, code and status, without the data that it may quote.
import { types } from 'node:util';
import { printable } from './printable.ts';
import { REDACTED, redactText } from './redact-text.ts';

const MAX_ERRORS = 16;
const MAX_MEMBERS = 5;
/** The errors of a chain share these lengths, so that a long message leaves room for its cause. */
const MAX_TEXT = 2000;
const MAX_FRAMES = 10_000;
const MIN_MESSAGE = 250;
/** A message can have lines that begin like a frame. */
const FRAME = /^ {4}at .*(:\d+:\d+\)?|<anonymous>\)?|\((native|index \d+)\))$/;
const QUOTES_DATA = /^(Mongo(Server|BulkWrite|WriteConcern)|BSON|\$?Zod)Error$|(Syntax|Parse)Error$|^YAML/;

interface Link {
  error: unknown;
  /** It is a server's or a parser's error, or lies inside one. */
  isQuoting: boolean;
  cause?: Link;
  members: Link[];
  membersLeftOut: number;
}

/** One line: `Not saved: TypeError: fetch failed: connect ECONNREFUSED`. Members stand in brackets. */
export function describeError(error: unknown): string {
  const chain = chainOf(error);
  function describe(link: Link): string {
    const own = summaryOf(link, chain);
    const members = [...link.members.map(describe), ...(link.membersLeftOut ? [`${link.membersLeftOut} more`] : [])];
    const text = members.length > 0 ? `${own} [${members.join('; ')}]` : own;
    const cause = link.cause ? describe(link.cause) : text;
    return cause === text ? text : `${text}: ${cause}`;
  }
  return describe(chain[0]);
}

/** The error's frames, and then those of each inner error under a "Caused by" line. */
export function stackOf(error: unknown): string {
  const chain = chainOf(error);
  const blocks = chain.map((link, at) => {
    const stack = textOf(link.error, 'stack').replace(textOf(link.error, 'message'), '');
    const frames = stack.split('\n', 1000).filter((line) => FRAME.test(line));
    const text = redactText(frames.join('\n'), MAX_FRAMES / chain.length);
    return at === 0 ? text : `Caused by: ${summaryOf(link, chain).replaceAll('\n', ' ')}\n${text}`.trimEnd();
  });
  return blocks.join('\n').split('\n').map(printable).join('\n');
}

/** A value for `error.type`: one of few, so that it can label a metric. */
export function errorType(error: unknown): string {
  if (!isError(error)) return '_OTHER';
  return nameOf(error) === 'Error' ? codeOf(error) || 'Error' : nameOf(error);
}

/** `instanceof` alone misses an error from another realm. */
export function isError(value: unknown): boolean {
  return types.isNativeError(value) || isInstance(value, Error);
}

/** A proxy can make `instanceof` throw. */
function isInstance(value: unknown, type: ErrorConstructor): boolean {
  try {
    return value instanceof type;
  } catch {
    return false;
  }
}

/** The error and those inside it, each once, the nearest first. */
function chainOf(outermost: unknown): [Link, ...Link[]] {
  const chain: Link[] = [];
  function add(error: unknown, outer?: Link): Link | undefined {
    if (outer && (error === undefined || error === null || chain.length >= MAX_ERRORS)) return undefined;
    if (chain.some((link) => link.error === error)) return undefined;
    chain.push({ error, isQuoting: outer?.isQuoting || quotesData(error), members: [], membersLeftOut: 0 });
    return chain.at(-1);
  }
  add(outermost);
  for (const link of chain) {
    link.cause = add(read(link.error, 'cause'), link);
    const members = membersOf(link.error);
    const length = numberOf(members, 'length') ?? 0;
    for (let at = 0; at < Math.min(length, MAX_MEMBERS); at++) {
      const member = add(read(members, String(at)), link);
      if (member) link.members.push(member);
    }
    link.membersLeftOut = length - link.members.length;
  }
  return chain as [Link, ...Link[]];
}

/** What `Promise.any` or `await using` collected. Other errors' `errors` tend to be a reply's data. */
function membersOf(error: unknown): unknown {
  if (nameOf(error) === 'SuppressedError') return [read(error, 'error'), read(error, 'suppressed')];
  const members = isError(error) ? read(error, 'errors') : undefined;
  return /Aggregate/.test(nameOf(error)) || isError(read(members, '0')) ? members : undefined;
}

/** Servers and parsers quote the data that they refuse, and an HTTP client quotes the request or the reply. */
function quotesData(error: unknown): boolean {
  const hasReply = ['responseCode', 'errorResponse', 'response'].some((key) => read(error, key) !== undefined);
  const isPostgresDataError = read(error, 'severity') !== undefined && codeOf(error).startsWith('22');
  const isBareReply = !isError(error) && statusOf(error) !== undefined;
  return (
    hasReply || isPostgresDataError || isBareReply || isInstance(error, SyntaxError) || QUOTES_DATA.test(nameOf(error))
  );
}

function summaryOf(link: Link, chain: Link[]): string {
  const { error, isQuoting } = link;
  const maxLength = Math.max(MAX_TEXT / chain.length, MIN_MESSAGE);
  if (Object(error) !== error) return isQuoting ? REDACTED : redactText(String(error), maxLength);
  const smtpCode = codeOf(error, 'responseCode');
  if (smtpCode) return [`SMTP ${smtpCode}`, codeOf(error, 'command')].filter(Boolean).join(' at ');

  let message = isQuoting ? '' : textOf(error, 'message');
  for (const inner of chain) {
    // A wrapper often repeats the message of its cause.
    const quoted = inner.isQuoting && textOf(inner.error, 'message');
    if (quoted) message = message.split(quoted, 10).join(REDACTED);
  }
  message = redactText(message, maxLength);
  const name = nameOf(error);
  const status = statusOf(error);
  const codes = [codeOf(error), status === undefined ? '' : `status ${status}`].filter((one) => !message.includes(one));
  if (!message) return [name === 'Error' && !isQuoting ? '' : name, ...codes].join(' ').trim() || name || 'An object';

  // A name such as `Unreadable` only repeats what the first words say.
  const isNamed = link === chain[0] ? /.(Error|Exception)$/.test(name) : name && name !== 'Error';
  return `${isNamed ? `${name}: ` : ''}${message}${codes.length > 0 ? ` (${codes.join(', ')})` : ''}`;
}

/** The `name` of what is no error may be a person's. */
function nameOf(error: unknown): string {
  return isError(error) ? redactText(textOf(error, 'name'), 100) || 'Error' : '';
}

function codeOf(error: unknown, key: string = 'code'): string {
  return String(numberOf(error, key) ?? redactText(textOf(error, key), 100));
}

function statusOf(error: unknown): number | undefined {
  return [error, read(error, 'response'), read(error, '$metadata')]
    .flatMap((source) => ['status', 'statusCode', 'httpStatusCode'].map((key) => numberOf(source, key)))
    .find((status) => status !== undefined);
}

function textOf(source: unknown, key: string): string {
  const value = read(source, key);
  return typeof value === 'string' ? value : '';
}

function numberOf(source: unknown, key: string): number | undefined {
  const value = read(source, key);
  return typeof value === 'number' ? value : undefined;
}

/** A property, or `otherwise` if its getter or a proxy throws. */
export function read(source: unknown, key: string, otherwise?: string): unknown {
  try {
    return Reflect.get(Object(source), key);
  } catch {
    return otherwise;
  }
}
