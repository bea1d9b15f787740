// Reads shipping's numbers, a page at a time.
import { numberPage, type NumberPage, type ResyncRequest } from '../../shared/contracts/resync.ts';
import { parseShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { timestamp } from '../../shared/formats/timestamp.ts';
import type { Patience } from './patience.ts';

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const NO_SHIPPING = 'Shipping cannot be reached. Start it, or set SHIPPING_URL.';
const RETRY_MS = 500;
/** Tracking reports after each request, and an outage makes it begin one again. So a request is kept short. */
const NUMBERS_A_REQUEST = 50;

export interface Choice {
  number?: string;
  since?: string;
  token?: string;
}

export async function* pagesOf(
  url: string,
  choice: Choice,
  patience: Patience,
): AsyncGenerator<Omit<ResyncRequest, 'run'>> {
  const getPage = (query: Record<string, string>): Promise<NumberPage> =>
    patience.until(
      NO_SHIPPING,
      () => askFor(`${url}/api/resync?${new URLSearchParams(query)}`, choice.token),
      RETRY_MS,
    );

  if (choice.number !== undefined) {
    const number = parseShipmentNumber(choice.number);
    if (!number)
      throw new Error('That is no shipment number: it has 8, 13 or 18 digits, and the last is a check digit.');
    const { erased } = await getPage({ number });
    // Tracking must also check a number that shipping does not know.
    return yield { numbers: erased.length > 0 ? [] : [number], erased };
  }

  const since = choice.since === undefined ? undefined : timeOf(choice.since.trim());
  for (let after: string | undefined = ''; after !== undefined;) {
    const page: NumberPage = await getPage({ after, since: since ?? '' });
    for (const part of partsOf(page, after)) yield { ...part, since };
    after = page.upTo;
  }
}

function* partsOf({ numbers, erased, upTo }: NumberPage, after: string): Generator<NumberPage & { after: string }> {
  const all = [...numbers, ...erased].sort();
  for (let at = 0; at === 0 || at < all.length; at += NUMBERS_A_REQUEST) {
    const part = all.slice(at, at + NUMBERS_A_REQUEST);
    const isInPart = (number: (typeof all)[number]): boolean => part.includes(number);
    const range = { after: all[at - 1] ?? after, upTo: at + part.length < all.length ? part.at(-1) : upTo };
    yield { numbers: numbers.filter(isInPart), erased: erased.filter(isInPart), ...range };
  }
}

function timeOf(text: string): string {
  const [, amount, unit = ''] = /^(\d{1,6}) ?([smhd])$/i.exec(text) ?? [];
  if (amount) return new Date(Math.max(0, Date.now() - Number(amount) * UNIT_MS[unit.toLowerCase()]!)).toISOString();
  const { data } = timestamp.safeParse(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00Z` : text);
  if (!data)
    throw new Error('--since takes a time with its offset (2030-03-01T09:30:00Z), a date, or an age such as 2h.');
  return data;
}

/** Gives nothing if the trouble may pass. */
async function askFor(url: string, token?: string): Promise<NumberPage | undefined> {
  const headers: Record<string, string> = token ? { authorization: `Bearer ${token.trim()}` } : {};
  const response = await fetch(url, { headers, signal: AbortSignal.timeout(10_000) }).catch(() => undefined);
  // A connection that is cut in the middle of the body fails here.
  const isWhole = await response
    ?.clone()
    .text()
    .then(
      () => true,
      () => false,
    );
  if (!response || !isWhole || response.status >= 500) return undefined;
  if (response.status === 401 || response.status === 403) {
    throw new Error(
      `Shipping answered ${response.status}. Give --token or WAYBILL_TOKEN a token with the scope shipments:resync.`,
    );
  }
  const { data } = numberPage.safeParse(await response.json().catch(() => undefined));
  if (!data)
    throw new Error(
      `Shipping answered ${response.status} with no list of numbers. Check SHIPPING_URL, and upgrade shipping first.`,
    );
  return data;
}
