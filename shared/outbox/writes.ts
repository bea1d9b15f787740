// MongoDB's updates that change a document and add to its `outbox` in one write.
import type { Document } from 'mongodb';
import type { Condition } from '../storage/documents.ts';
import type { OutboxEntry, WithOutbox } from './entries.ts';

/** A caller who spreads a document into `$set` passes its old `outbox` along, so that field is left out. */
export function pushing(update: Document, added: OutboxEntry[]): Document {
  const { outbox: _stale, ...$set } = update.$set ?? {};
  return { ...update, ...(update.$set && { $set }), $push: { ...update.$push, outbox: { $each: added } } };
}

export function replacing(replacement: object, added: OutboxEntry[], dropUnsent?: boolean): Document[] {
  const operator = Object.keys(replacement).find((name) => name.startsWith('$'));
  if (operator) throw new Error(`replaceIf takes a whole document. For ${operator}, use updateIf`);
  // Without $literal, a text that begins with $ would be read as the name of a field.
  const outbox = { $concatArrays: [dropUnsent ? [] : { $ifNull: ['$outbox', []] }, { $literal: added }] };
  return [{ $replaceWith: { $mergeObjects: [{ _id: '$_id' }, { $literal: replacement }, { outbox }] } }];
}

/** The condition, and also that the document has no entry but those in `held`. */
export function holdingOnly<Stored extends WithOutbox>(
  held: OutboxEntry[],
  condition: Condition<Stored>,
): Condition<Stored> {
  const other = { outbox: { $elemMatch: { id: { $nin: held.flatMap(({ id }) => id ?? []) } } } };
  return { ...condition, $nor: [...(condition.$nor ?? []), other] };
}
