// Finds personal data and secrets inside a text, by their shape or by the name that stands before them.
import { isPrivate } from './private-names.ts';

export const REDACTED = '[redacted]';

const MAY_BE_PRIVATE = /[@="']|: |%40|eyJ|bearer |invocation|row contains/i;
const URL_CREDENTIALS = /(?<=:\/\/)[^\s/]*@/g;
const AROUND_AT = /("[^"\s][^"]{0,255}"|(?:[^\s"'<>()/@=[{,:]|(?<=\w)'){1,256})(?:@|%40)([^\s"'<>()/,;@&?}]+)/g;
/** A host name or an IP address. `react@18.2.0-rc.next` and `logo@2x.png` have neither. */
const MAIL_DOMAIN = /^(?![v^~]?\d+\.\d+\.\d+[-+]|\dx\.)(.+\.[\p{L}\p{M}]{2}|\[|(\d+\.){3}\d)/u;
const TOKEN = /eyJ[\w-]+\.[\w-]+\.[\w-]*|(?<=bearer )[\w.~+/=-]{16,}|(?<=authorization: basic )\S+/gi;
/** MongoDB, Redis, PostgreSQL and MySQL quote the data that they refuse, to the end of the line. */
const QUOTED_BY_SERVER =
  /(dup key: |with args beginning with: |invalid input \w+ for [\w ]{1,50}: |Key \(.{1,200}?\)=|Failing row contains |Duplicate entry )(?!\[redacted]).+/g;
/** Drizzle, TypeORM and Prisma list a query's values, to the end of the message. */
const LISTED_BY_ORM =
  /((?:\n|\\n)params: |-- PARAMETERS: |" matching: |\(\)` invocation(?::| in)\s)(?!\[redacted]).*?(?=\n {4}at .+:\d+:\d+|$)/gs;
/** Knex and MikroORM write the values into the statement, and put the server's message after a dash. */
const FILLED_STATEMENT = /\b(?:insert into|update|delete from|select) [`"*].*/gs;
const LITERAL = /'(?:[^'\\]|\\.|'')*(?:'|$)/gs;
/** A name with its `:` or `=`, as in JSON, SQL and query strings. */
const NAME = /(?<![\w.-])([\w.-]+)(?:\\?["'])?(\s?[:=]\s?)/g;
/** In quotes (also escaped ones), a JSON list or object, or a word with any capitalised words after it. */
const VALUE =
  /"(?:[^"\\]|\\.)*"|\\".*?\\"|'(?:[^']|'')*'|\["[^\]]*\]|\{"[^}]*\}|[^\s"',&;)}\]]+(?: \p{Lu}\p{Ll}+\b(?![:=]))*/uy;

export function redactText(text: string, maxLength: number = 2000): string {
  const short = text.length > maxLength ? `${text.slice(0, maxLength).replace(/(?<!\S)\S{0,256}$/, '')}…` : text;
  if (!MAY_BE_PRIVATE.test(short)) return short;
  const withoutData = short
    .replace(URL_CREDENTIALS, '')
    .replace(LISTED_BY_ORM, `$1${REDACTED}`)
    .replace(QUOTED_BY_SERVER, `$1${REDACTED}`)
    .replace(FILLED_STATEMENT, (sql) => (/ - |…$/.test(sql) ? sql.replace(LITERAL, `'${REDACTED}'`) : sql));
  return withoutNamedValues(withoutData)
    .replace(TOKEN, REDACTED)
    .replace(AROUND_AT, (whole, _, domain: string) => (MAIL_DOMAIN.test(domain) ? REDACTED : whole));
}

function withoutNamedValues(text: string): string {
  let result = '';
  let copied = 0;
  for (const { 0: label, 1: name = '', 2: sign = '', index } of text.matchAll(NAME)) {
    if (index < copied || !isPrivate(name)) continue;
    const start = (VALUE.lastIndex = index + label.length);
    const [value = ''] = VALUE.exec(text) ?? [];
    if (!isData(name, sign, value)) continue;
    const quote = /^\\?["']/.exec(value)?.[0] ?? '';
    result += text.slice(copied, start) + quote + REDACTED + quote;
    copied = start + value.length;
  }
  return result + text.slice(copied);
}

/** `email = $1`, `"email":"?"`, `a.email=b.email`, `email=lower($1)` and "Bad token: expired" give nothing away. */
function isData(name: string, sign: string, value: string): boolean {
  if (/^\\?["']/.test(value)) return !/^(\\?["'])\??\1$/.test(value);
  if (/^[[{]"/.test(value)) return /[\p{L}\d]/u.test(value.replace(/"\$?\w+":/g, ''));
  const isPassword = /passw/i.test(name);
  if ((!isPassword && /^\w+\(/.test(value)) || (value.includes('.') && isPrivate(value))) return false;
  const isAssigned = sign === '=' || (isPassword && /\d/.test(value));
  return /^\d/.test(value) || (isAssigned && /^[\w+]/.test(value));
}
