// An OTLP endpoint for long runs. It decodes and keeps only what the reconciliation reads, which is a fraction of each
// span: the sink of `waybill/testing` would take much of the CPU that the services need.
import express from 'express';
import protobuf from 'protobufjs';
import { listen } from '../../shared/testing/listen.ts';
import { SPAN_KINDS, type Span as WholeSpan } from '../../shared/testing/model.ts';
import { loadProtobuf } from '../../shared/testing/protobuf.ts';
import { readMetrics } from '../../shared/testing/read-otlp.ts';
import type { Life } from './fleet.ts';

export interface Span extends Pick<WholeSpan, 'traceId' | 'spanId' | 'parentId' | 'name' | 'kind' | 'service'> {
  life: string;
  number?: string;
  hasFailed: boolean;
  startMs: number;
  endMs: number;
}

const ERROR = 2;
const NUMBER_KEY = Buffer.from('shipment.number');
const TRACES = protobuf
  .parse(
    `syntax = "proto2";
    message Traces { repeated ResourceSpans resources = 1; }
    message ResourceSpans { repeated ScopeSpans scopes = 2; }
    message ScopeSpans { repeated Span spans = 2; }
    message Span {
      optional bytes traceId = 1; optional bytes spanId = 2; optional bytes parentId = 4; optional string name = 5;
      optional int32 kind = 6; optional fixed64 start = 7; optional fixed64 end = 8; repeated bytes attributes = 9;
      optional Status status = 15;
    }
    message Status { optional int32 code = 3; }
    message Attribute { optional Value value = 2; }
    message Value { optional string text = 1; }`,
  )
  .root.lookupType('Traces');
const ATTRIBUTE = TRACES.lookupType('Attribute');

const names = new Map<string, string>();
const shared = (name: string) => names.get(name) ?? names.set(name, name).get(name);
const msOf = ({ high, low }) => ((high >>> 0) * 2 ** 32 + (low >>> 0)) / 1e6;
/** An encoded attribute begins with a tag, the length of its key, and the key. */
const isNumber = (bytes: Buffer) => bytes[1] === NUMBER_KEY.length && bytes.indexOf(NUMBER_KEY) === 2;

function readSpans(body: Buffer, { id: life, service }: Life): Span[] {
  const encoded = TRACES.decode(body).resources.flatMap(({ scopes }) => scopes.flatMap(({ spans }) => spans));
  return encoded.map(({ traceId, spanId, parentId, name, kind, start, end, attributes, status }) => {
    const number = attributes.find(isNumber);
    return {
      traceId: traceId.toString('hex'),
      spanId: spanId.toString('hex'),
      parentId: parentId.length > 0 ? parentId.toString('hex') : undefined,
      name: shared(name),
      kind: SPAN_KINDS[kind - 1],
      service,
      life,
      number: number && ATTRIBUTE.decode(number).value.text,
      hasFailed: status?.code === ERROR,
      startMs: msOf(start),
      endMs: msOf(end),
    };
  });
}

/**
 * Most spans are calls to a server, of which the reconciliation asks only that their parent is there. So such a call
 * is held until its parent comes, and then only counted. An HTTP call is kept, because it is a parent itself.
 */
export function spanFolder() {
  const spans: Span[] = [];
  const held = new Map<string, Span[]>();
  let folded = 0;
  const isCall = ({ kind, name, parentId, number }: Span) =>
    kind === 'client' && parentId && !number && !name.startsWith('GET');

  function add(batch: Span[]) {
    for (const call of batch.filter(isCall)) if (!held.get(call.parentId)?.push(call)) held.set(call.parentId, [call]);
    for (const span of batch.filter((one) => !isCall(one))) {
      spans.push(span);
      for (const call of held.get(span.spanId) ?? []) {
        if (call.traceId === span.traceId && ['server', 'consumer'].includes(span.kind)) folded++;
        else spans.push(call);
      }
      held.delete(span.spanId);
    }
  }

  /** Adds the calls that no parent came for to `spans`, and gives the number of the others. */
  function close() {
    for (const calls of held.values()) spans.push(...calls);
    held.clear();
    return folded;
  }
  return { spans, add, close };
}

export async function startRecorder() {
  const decode = await loadProtobuf();
  const app = express().use(express.raw({ type: 'application/x-protobuf', limit: '32mb' }));
  const { url, close } = await listen(app, 0);
  const folder = spanFolder();
  const exporters = new Map<string, { life: Life; firstIds: Set<string> }>();

  app.post('/:id/v1/traces', ({ params, body }, response) => {
    const { life, firstIds } = exporters.get(params.id);
    const batch = body?.length ? readSpans(body, life) : [];
    // An exporter that got no answer sends the batch again.
    if (batch.length > 0 && !firstIds.has(batch[0].spanId)) {
      firstIds.add(batch[0].spanId);
      life.sentUpToMs = Math.max(life.sentUpToMs, ...batch.map(({ endMs }) => endMs));
      folder.add(batch);
    }
    response.end();
  });
  app.post('/:id/v1/metrics', ({ params, body }, response) => {
    const { life } = exporters.get(params.id);
    for (const { name, attributes, value } of readMetrics(decode('Metrics', body)))
      if (name === 'waybill.telemetry.dropped' && attributes['waybill.signal'] === 'spans')
        life.droppedSpans = Math.max(life.droppedSpans, value);
    response.end();
  });

  /** Each process exports to a path of its own, which this gives. */
  function pathFor(life: Life) {
    exporters.set(life.id, { life, firstIds: new Set() });
    return `/${life.id}`;
  }

  return { port: Number(new URL(url).port), spans: folder.spans, closeSpans: folder.close, pathFor, close };
}
