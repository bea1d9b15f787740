// Runs one step, then prints its traces and a link to each: node run.ts 1
// This file is not part of the lesson, and an app needs nothing like it.
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';

// Waybill's inspector or Jaeger.
const { TRACES_URL = 'http://127.0.0.1:16686' } = process.env;

const lineSchema = z.looseObject({
  message: z.string(),
  trace_id: z.string().optional(),
  span_id: z.string().optional(),
});
const spanSchema = z.object({
  spanId: z.string(),
  parentSpanId: z.string().optional(),
  name: z.string(),
  startTimeUnixNano: z.coerce.number(),
  status: z.object({ code: z.unknown().optional() }).optional(),
});
const resourceSchema = z.object({
  resource: z.object({ attributes: z.array(z.object({ key: z.string(), value: z.looseObject({}) })) }),
  scopeSpans: z.array(z.object({ spans: z.array(spanSchema) })),
});
const traceSchema = z.object({ result: z.object({ resourceSpans: z.array(resourceSchema) }) });
type Line = z.infer<typeof lineSchema>;
type Span = z.infer<typeof spanSchema> & { service: string };

const programs: ChildProcess[] = [];
// Jaeger keeps no logs, so we read the lines from the programs' output. Each has the ids of its trace and its span.
const lines: Line[] = [];

function start(file: string, variables: Record<string, string> = {}): ChildProcess {
  const program = spawn(process.execPath, ['--import', './telemetry.ts', file], {
    cwd: import.meta.dirname,
    env: { ...process.env, ...variables },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  createInterface({ input: program.stdout }).on('line', (text) => {
    if (text.startsWith('{"')) lines.push(lineSchema.parse(JSON.parse(text)));
    else console.log(text);
  });
  programs.push(program);
  return program;
}

const isRunning = (program: ChildProcess): boolean => program.exitCode === null && program.signalCode === null;

// A program sends its last spans as it stops.
async function stopAll(): Promise<void> {
  const running = programs.filter(isRunning);
  for (const program of running) program.kill();
  await Promise.all(running.map((program) => once(program, 'close')));
}

async function waitForLine(message: string, after = 0): Promise<Line> {
  const deadline = Date.now() + 60_000;
  while (Date.now() < deadline && programs.every(isRunning)) {
    const failure = lines.find((line) => line.level === 'error');
    if (failure) throw new Error(`${failure.message}: ${failure.reason}`);
    const found = lines.slice(after).find((line) => line.message === message);
    if (found) return found;
    await sleep(50);
  }
  throw new Error(`No program logged "${message}"`);
}

// Port 0 is any free port. The real services may have 3001 and 3002.
async function startService(file: string, variables: Record<string, string> = {}): Promise<string> {
  start(file, { ...variables, HOST: '127.0.0.1', PORT: '0' });
  const { address } = await waitForLine('Listening', lines.length);
  return `http://127.0.0.1:${z.object({ port: z.int() }).parse(address).port}`;
}

async function call(url: string, expectedStatus: number, body?: object): Promise<string> {
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(url, body ? post : {});
  const text = await response.text();
  if (response.status !== expectedStatus) throw new Error(`${url} answered ${response.status}: ${text}`);
  return text;
}

async function playPair(): Promise<void> {
  const shipping = await startService('shipping.ts');
  const tracking = await startService('tracking.ts', { SHIPPING_URL: shipping });
  const created = await call(`${shipping}/api/shipments`, 201, {
    orderId: randomUUID(),
    address: { street: '12 Quay Lane', city: 'Bristol', zip: 'BS1 4DJ' },
    carrier: 'DHL',
    receiverEmail: 'ada@example.com',
    items: [{ product: 'Kettle', quantity: 1 }],
  });
  const { shipmentNumber } = JSON.parse(created);
  await waitForLine('Tracked a shipment');
  await call(`${shipping}/api/shipments/update-status/${shipmentNumber}`, 204, { status: 'Dispatched' });
  await waitForLine('Sent a mail');
  await call(`${tracking}/api/tracking/${shipmentNumber}`, 200);
  await call(`${tracking}/api/tracking/96385074`, 404);
}

async function playFile(file: string): Promise<void> {
  const [code] = await once(start(file), 'close');
  if (code !== 0) throw new Error(`${file} failed`);
}

async function fetchSpans(traceId: string): Promise<Span[]> {
  const response = await fetch(`${TRACES_URL}/api/v3/traces/${traceId}`).catch(() => {
    throw new Error(`Nothing answers at ${TRACES_URL}`);
  });
  const text = await response.text();
  if (response.status === 404) return [];
  return traceSchema.parse(JSON.parse(text)).result.resourceSpans.flatMap(({ resource, scopeSpans }) => {
    const service = String(resource.attributes.find(({ key }) => key === 'service.name')?.value.stringValue);
    return scopeSpans.flatMap(({ spans }) => spans).map((span) => ({ ...span, service }));
  });
}

// Nothing marks a trace as complete, and a Collector passes spans on in its own time. So wait until it stops growing.
async function waitForSpans(traceId: string): Promise<Span[]> {
  let before = 0;
  for (let attempt = 0; attempt < 30; attempt++) {
    const spans = await fetchSpans(traceId);
    if (spans.length > 0 && spans.length === before) return spans;
    before = spans.length;
    await sleep(500);
  }
  throw new Error(`${TRACES_URL} did not get the trace ${traceId}`);
}

function printSpan(span: Span, all: Span[], indent: string): void {
  const hasFailed = span.status?.code === 2;
  console.log(`${indent}${span.service}  ${span.name}${hasFailed ? ' ✗' : ''}`);
  for (const line of lines.filter(({ span_id }) => span_id === span.spanId)) {
    const { message, level: _level, trace_id: _trace, span_id: _span, trace_flags: _flags, ...fields } = line;
    const values = Object.entries(fields).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
    console.log(`${indent}  · ${[message, ...values].join(' ')}`);
  }
  for (const child of all.filter(({ parentSpanId }) => parentSpanId === span.spanId)) {
    printSpan(child, all, `${indent}  `);
  }
}

async function printTraces(): Promise<void> {
  const traceIds = new Set(lines.flatMap((line) => line.trace_id ?? []));
  if (traceIds.size === 0) throw new Error('No log line has a trace id');
  const traces = await Promise.all([...traceIds].map(async (id) => ({ id, spans: await waitForSpans(id) })));
  for (const { id, spans } of traces) {
    spans.sort((one, other) => one.startTimeUnixNano - other.startTimeUnixNano);
    const roots = spans.filter((span) => !spans.some(({ spanId }) => spanId === span.parentSpanId));
    for (const root of roots) printSpan(root, spans, '');
    console.log(`${TRACES_URL}/trace/${id}\n`);
  }
}

// Each step's file ends with this comment.
function printWhatIsWrong(file: string): void {
  const source = readFileSync(new URL(file, import.meta.url), 'utf8');
  const comment = source.slice(source.indexOf('// What this step still gets wrong'));
  console.log(comment.replaceAll('// ', '').trimEnd());
}

const STEPS = new Map([
  [
    '1',
    {
      file: 'tracking.ts',
      play: playPair,
      title: 'The pair: a create, an update, a look-up and a 404, one trace each.',
    },
  ],
  [
    '2',
    { file: 'outbox.ts', play: playFile, title: 'An outbox: the first request breaks in two, the second does not.' },
  ],
  ['3', { file: 'retry.ts', play: playFile, title: 'A retry and a dead letter: every attempt is in the one trace.' }],
]);

const step = STEPS.get(process.argv[2] ?? '1');
if (!step) {
  console.error('The steps are 1, 2 and 3. For example: npm run plain -- 2');
  process.exit(1);
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stopAll().then(() => process.exit(1)));

console.log(
  `${step.title}\nEach · is a log line of the span above it. A ✗ marks a failure, as a 404 is to its caller.\n`,
);
try {
  await step.play(step.file).finally(stopAll);
  await printTraces();
  printWhatIsWrong(step.file);
} catch (error) {
  console.error(
    `${error}\nAre the servers running? "Take it with you" in README.md lists the variables that name them.`,
  );
  process.exitCode = 1;
}
