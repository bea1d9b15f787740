// The running Compose stack, as its tests see it.
import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { compose } from '../../tools/demo/compose-stack.ts';
import { addresses } from '../../tools/stack/addresses.ts';
import { fetchTrace } from '../../tools/trace/fetch-trace.ts';
import { findTraceId } from '../../shared/testing/model.ts';
import { until } from '../../shared/testing/until.ts';

export const stack = addresses();

export async function requireRunning(service, startCommand) {
  const running = await compose('ps', '--services', '--status', 'running');
  if (!running.split('\n').includes(service)) throw new Error(`${service} is not running. Run \`${startCommand}\`.`);
}

export async function getJson(url, headers = {}) {
  const response = await fetch(url, { headers });
  if (!response.ok) throw new Error(`${url} answered ${response.status}: ${await response.text()}`);
  return response.json();
}

export const traceIdOf = (response) => findTraceId(response.headers.get('traceresponse'));

export const post = (path, body) =>
  fetch(`${stack.shipping}${path}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });

export async function createShipment() {
  const orderId = randomUUID();
  const receiverEmail = `${orderId}@example.com`;
  const response = await post('/api/shipments', {
    orderId,
    receiverEmail,
    address: { street: '1 Quay Street', city: 'Bristol', zip: 'BS1 4DJ' },
    carrier: 'DHL',
    items: [{ product: 'Kettle', quantity: 1 }],
  });
  expect(response.status).toBe(201);
  return { number: (await response.json()).shipmentNumber, receiverEmail, traceId: traceIdOf(response) };
}

/** The spans of a trace in Jaeger, once there are `count` of them. */
export const spansInJaeger = (traceId, count) =>
  until(`Jaeger has ${count} spans of trace ${traceId}`, async () => {
    const trace = await fetchTrace(stack.traces, traceId);
    return trace?.spans.length >= count && trace.spans;
  });

/** The span events of a trace in Jaeger, each with its service and its attributes. */
export async function eventsInJaeger(traceId) {
  const { result } = await getJson(`${stack.traces}/api/v3/traces/${traceId}`);
  return result.resourceSpans.flatMap(({ resource, scopeSpans }) =>
    scopeSpans
      .flatMap(({ spans }) => spans)
      .flatMap(({ events = [] }) => events)
      .map((event) => ({ service: attributesOf(resource)['service.name'], name: event.name, ...attributesOf(event) })),
  );
}

const attributesOf = ({ attributes = [] }) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** How many `spans` or `log_records` Seq has acknowledged, by the Collector's own count. */
export async function acceptedBySeq(signal) {
  const metrics = await compose('exec', '-T', 'mailpit', 'wget', '-Y', 'off', '-qO-', 'http://collector:8888/metrics');
  const line = new RegExp(`^otelcol_exporter_sent_${signal}\\{.*exporter="otlp_http/seq_.*\\} (\\S+)$`, 'm');
  return Number(line.exec(metrics)?.[1] ?? 0);
}
