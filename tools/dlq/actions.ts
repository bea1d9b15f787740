// What each `waybill dlq` command does. Each prints as it goes, since a long queue takes minutes to read.
import { Slots } from '../../shared/async/slots.ts';
import { printable } from '../../shared/telemetry/printable.ts';
import { addresses } from '../stack/addresses.ts';
import type { DeadLetter } from './dead-letters.ts';
import { jsonArray, jsonOf, type Row, table } from './print.ts';
import { search, type Where } from './search.ts';

const OTHER_QUEUES = "Only tracking's queues were read. For another service's, give its subscription with --queue.";
const UNCONFIRMED_REPLAYS = 16;

export async function list(where: Where, asJson: boolean): Promise<void> {
  await search(where, [], async ({ letters, interrupted }) => {
    const printer = asJson ? jsonArray() : table();
    let count = 0;
    for await (const letter of letters) {
      printer.add(rowOf(letter));
      count++;
    }
    printer.end();
    if (interrupted.aborted) return sayInterrupted(`Listed ${count}`);
    if (count === 0 && !asJson) console.log(`There are no dead letters.${hintFor(where)}`);
  });
}

export async function show(where: Where, id: string): Promise<void> {
  await search(where, [id], async ({ letters, interrupted }) => {
    const found: string[] = [];
    for await (const letter of letters) {
      const { properties, content } = letter.message;
      console.log(jsonOf({ ...rowOf(letter), headers: properties.headers, body: content.toString() }));
      found.push(id);
    }
    if (interrupted.aborted) return sayInterrupted(`Found ${found.length}`);
    failIfMissing(where, [id], found);
  });
}

export async function replay(where: Where, ids: string[]): Promise<void> {
  await search(where, ids, async ({ broker, letters, interrupted }) => {
    const found: string[] = [];
    const slots = new Slots(UNCONFIRMED_REPLAYS);
    const failures: unknown[] = [];
    let replayed = 0;
    async function replayOne(letter: DeadLetter): Promise<void> {
      const reason = await broker.replay(letter);
      if (reason) return console.error(printable(`Left ${letter.summary.id} in ${letter.source.name}: ${reason}`));
      say('Replayed', letter);
      replayed++;
    }

    try {
      for await (const letter of letters) {
        const free = await slots.take();
        found.push(letter.summary.id);
        void replayOne(letter)
          .catch((error: unknown) => failures.push(error))
          .finally(free);
        if (failures.length > 0) break;
      }
    } catch (error) {
      failures.push(error);
    }
    // Once every slot is free, no replay is in flight.
    await Promise.all(Array.from({ length: UNCONFIRMED_REPLAYS }, () => slots.take()));

    if (interrupted.aborted || failures.length > 0) sayInterrupted(`Replayed ${replayed}`);
    if (failures.length > 0) throw failures[0];
    if (interrupted.aborted) return;
    if (replayed < found.length) fail(`Replayed ${replayed} of ${found.length} dead letters. The others stay.`);
    if (ids.length === 0 && found.length === 0) console.log(`There are no dead letters.${hintFor(where)}`);
    failIfMissing(where, ids, found);
  });
}

export async function drop(where: Where, ids: string[]): Promise<void> {
  await search(where, ids, async ({ broker, letters, interrupted }) => {
    const found = await Array.fromAsync(letters);
    if (interrupted.aborted) return sayInterrupted('Dropped 0');
    const byId = Map.groupBy(found, ({ summary }) => summary.id);
    for (const same of byId.values()) {
      const names = same.map(({ source }) => source.subscription ?? source.name).join(' and ');
      if (same.length > 1)
        return fail(`${names} both have this id. Name one with ${where.from ? '--from' : '--queue'}.`);
    }
    for (const letter of found) {
      broker.drop(letter);
      say('Dropped', letter);
    }
    failIfMissing(where, ids, [...byId.keys()]);
  });
}

function rowOf({ summary }: DeadLetter): Row {
  return { ...summary, traceUrl: summary.traceId && `${addresses().traces}/trace/${summary.traceId}` };
}

function say(verb: string, { summary, source }: DeadLetter): void {
  console.log(printable(`${verb} ${summary.id} of ${summary.queue ?? source.name}`));
}

function sayInterrupted(done: string): void {
  console.error(`Interrupted. ${done} dead letters, and the rest stay in their queue.`);
  process.exitCode = 130;
}

function failIfMissing(where: Where, ids: string[], found: string[]): void {
  for (const id of new Set(ids).difference(new Set(found)))
    fail(`No dead letter has the id ${id}. See \`waybill dlq list\`.${hintFor(where)}`);
}

/** It does not throw, so that what was done is still acknowledged. */
function fail(message: string): void {
  console.error(printable(`waybill: ${message}`));
  process.exitCode = 1;
}

function hintFor({ queue, from }: Where): string {
  return queue || from ? '' : ` ${OTHER_QUEUES}`;
}
