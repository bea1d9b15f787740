import { z } from 'zod';
import { asText } from '../../shared/testing/model.ts';
import type { Trace } from '../../shared/testing/model.ts';
import { mergeLogLines } from '../trace/log-lines.ts';
import { durationOf, extentOf } from '../trace/timeline.ts';
import { contentOf } from './page/content.ts';
import type { Content } from './page/content.ts';

const BAD_BEFORE = 'A page of older traces starts at a trace id, which has 32 hex digits.';

export const searchSchema = z.object({
  q: z.string('Give one text to search for.').trim().default(''),
  errors: z.stringbool('Errors is either on or off.').default(false),
  minMs: z.coerce.number('The shortest duration is a number of milliseconds, such as 500.').default(0),
  /** The last trace of the page before. A page number would point at other traces with each one that arrives. */
  before: z
    .string(BAD_BEFORE)
    .regex(/^[\da-f]{32}$/, BAD_BEFORE)
    .optional(),
});
export type Search = z.infer<typeof searchSchema>;

// A shorter word, such as `451` or `dead`, turns up inside random ids by chance.
const SHORTEST_PART_OF_AN_ID = 6;
const UUID = /\b[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b/g;
const FRACTION = /(?<=\d)\.\d+/g;
const HEX_OR_LONG_CODE = /\b(?=[a-z]*\d)([\da-f]+|[\da-z]{8,})\b/g;
const NUMBER = /\d+/g;
// People do search for a part of these, and a shipment's number is printed in groups of four.
const REFERENCES = new Set(['shipment.number', 'order.id']);
const SHORTEST_PART_OF_A_REFERENCE = 4;
// It counts deliveries, so every small number is that of some healthy one.
const DELIVERY_TAG = 'messaging.rabbitmq.message.delivery_tag';

export function hasError({ spans, logs }: Trace): boolean {
  return spans.some((span) => span.error) || logs.some(({ level }) => level === 'error' || level === 'fatal');
}

export function matcher({ q, errors, minMs }: Search): (trace: Trace) => boolean {
  const hasWords = wordMatcher(q);
  return (trace) =>
    (!errors || hasError(mergeLogLines(trace))) && durationOf(extentOf(trace)) >= minMs && hasWords(trace);
}

/** Every word must match: an attribute's name or `name=value` exactly, or a part of any text on the trace's page. */
export function wordMatcher(q: string): (trace: Trace) => boolean {
  const words = q.toLowerCase().match(/("[^"]*"|\S)+/g);
  if (!words) return () => true;
  // Quotes may also be meant as they stand, as in pasted JSON.
  const spellings = words.map((word) => [...new Set([unquote(word), word])]);

  return (trace) => {
    const content = contentOf(trace);
    return spellings.every((ofOneWord) => ofOneWord.some((word) => matches(word, content)));
  };
}

/** Quotes keep spaces inside a word, and a doubled quote inside them is a quote. */
function unquote(word: string): string {
  return word.replace(/"((?:[^"]|"")*)"/g, (_quoted, text: string) => text.replaceAll('""', '"'));
}

function matches(word: string, { texts, attributes }: Content): boolean {
  const mayBePartOfReference = word.length >= SHORTEST_PART_OF_A_REFERENCE && /\d/.test(word);
  return (
    texts.some((text) => contains(text.toLowerCase(), word)) ||
    attributes.some((group) =>
      Object.entries(group).some(([key, raw]) => {
        const name = key.toLowerCase();
        const value = asText(raw).toLowerCase();
        if (word.startsWith(name) && (word === name || word === `${name}=${value}`)) return true;
        if (name === DELIVERY_TAG) return false;
        return mayBePartOfReference && REFERENCES.has(name) ? value.includes(word) : contains(value, word);
      }),
    )
  );
}

function contains(text: string, word: string): boolean {
  if (!text.includes(word)) return false;
  if (word.length >= SHORTEST_PART_OF_AN_ID) return true;
  const blankUnlessTyped = (found: string) => (word.includes(found) ? found : ' ');
  return [UUID, FRACTION, HEX_OR_LONG_CODE, NUMBER]
    .reduce((rest, id) => rest.replace(id, blankUnlessTyped), text)
    .includes(word);
}
