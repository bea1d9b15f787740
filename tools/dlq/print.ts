// Prints a list of dead letters while it is still being read.
import { printable } from '../../shared/telemetry/printable.ts';
import type { Summary } from './summary.ts';

const HEAD = ['ID', 'QUEUE', 'EVENT', 'SUBJECT', 'ATTEMPTS', 'AGE', 'ERROR', 'TRACE'];
const GATHER_MS = 250;

export type Row = Summary & { traceUrl?: string };

interface Printer {
  add(row: Row): void;
  end(): void;
}

/** Rows gather for a moment, so that the columns fit them. A later row can only widen a column. */
export function table(): Printer {
  let widths: number[] | undefined;
  let timer: NodeJS.Timeout | undefined;
  const gathered: string[][] = [];

  function flush(): void {
    clearTimeout(timer);
    if (gathered.length === 0) return;
    const rows = [...(widths ? [] : [HEAD]), ...gathered.splice(0)];
    const fitted = HEAD.map((_, at) => Math.max(widths?.[at] ?? 0, ...rows.map((row) => row[at]!.length)));
    const lines = rows.map((row) => row.map((cell, at) => cell.padEnd(fitted[at]!)).join('  '));
    console.log(lines.map((line) => line.trimEnd()).join('\n'));
    widths = fitted;
  }
  function add({ id, queue, event, subject, attempts, deadAt, error, traceUrl }: Row): void {
    if (gathered.length === 0) timer = setTimeout(flush, GATHER_MS);
    const cells = [id, queue, event, subject, attempts, age(deadAt), error, traceUrl];
    gathered.push(cells.map((cell) => printable(String(cell ?? '-'))));
  }
  return { add, end: flush };
}

/** The same text as `jsonOf` gives for the whole array. */
export function jsonArray(): Printer {
  let isEmpty = true;
  function add(row: Row): void {
    process.stdout.write(`${isEmpty ? '[' : ','}\n  ${jsonOf(row).replaceAll('\n', '\n  ')}`);
    isEmpty = false;
  }
  return { add, end: () => console.log(isEmpty ? '[]' : '\n]') };
}

export function jsonOf(value: unknown): string {
  return JSON.stringify(value, undefined, 2).split('\n').map(printable).join('\n');
}

function age(since: string = ''): string | undefined {
  const seconds = Math.max(0, (Date.now() - Date.parse(since)) / 1000);
  if (Number.isNaN(seconds)) return undefined;
  if (seconds < 120) return `${Math.floor(seconds)}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}
