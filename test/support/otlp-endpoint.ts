// An OTLP endpoint for any of the three protocols, which answers as a test tells it to.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';

const field = (tag, bytes) => Buffer.concat([Buffer.from([tag, bytes.length]), bytes]);

/** The body of a success, which may reject some items. */
function success(protocol, signal, { rejected, reason } = {}) {
  if (protocol === 'http/json') {
    const count = { [signal === 'spans' ? 'rejectedSpans' : 'rejectedLogRecords']: String(rejected) };
    return JSON.stringify(rejected ? { partialSuccess: { ...count, errorMessage: reason } } : {});
  }
  if (!rejected) return Buffer.alloc(0);
  return field(0x0a, Buffer.concat([Buffer.from([0x08, rejected]), field(0x12, Buffer.from(reason))]));
}

/** A gRPC status's details, with a RetryInfo of so many seconds. */
function retryInfo(seconds) {
  const type = field(0x0a, Buffer.from('type.googleapis.com/google.rpc.RetryInfo'));
  return field(0x1a, Buffer.concat([type, field(0x12, field(0x0a, Buffer.from([0x08, seconds])))])).toString('base64');
}

export async function startEndpoint(protocol) {
  const isGrpc = protocol === 'grpc';
  const endpoint = {
    /** Gives `{ status, retryAfter }` to refuse a request for spans or logs, or `{ rejected, reason }`, `{ afterMs }` or 'hang'. */
    answer: (_signal, _items, _body) => undefined,
    /** Each request for spans or logs, with the items in it. */
    requests: [],
    metrics: [],
    taken: (signal) =>
      endpoint.requests.filter((one) => one.signal === signal && !one.answer).flatMap(({ items }) => items),
  };

  const server = (isGrpc ? http2 : http).createServer(async (request, response) => {
    const body = await buffer(request).then(String, () => '');
    const signal = { trace: 'spans', logs: 'logs' }[/trace|logs/.exec(request.url)?.[0]];
    const items = [...body.matchAll(/<(?:spans|logs) ([\w-]+)>/g)].map(([, item]) => item);
    const answer = signal && endpoint.answer(signal, items, body);
    if (signal) endpoint.requests.push({ signal, items, answer, at: performance.now() });
    else endpoint.metrics.push(body);
    if (answer === 'hang') return;

    const { status, retryAfter, afterMs } = answer || {};
    if (afterMs) await sleep(afterMs);
    const reply = success(protocol, signal, answer || {});
    if (!isGrpc) return response.writeHead(status ?? 200, retryAfter ? { 'retry-after': retryAfter } : {}).end(reply);
    const details = retryAfter && { 'grpc-status-details-bin': retryInfo(retryAfter) };
    response.writeHead(200, { 'content-type': 'application/grpc' });
    response.addTrailers({ 'grpc-status': status ?? 0, ...details });
    response.end(status ? '' : Buffer.concat([Buffer.from([0, 0, 0, 0, reply.length]), reply]));
  });
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = await startProxy({ host: '127.0.0.1', port: server.address().port });

  return Object.assign(endpoint, {
    proxy,
    env: { OTEL_EXPORTER_OTLP_PROTOCOL: protocol, OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${proxy.port}` },
    async close() {
      await proxy.close();
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  });
}
