// OpenTelemetry's auto-instrumentations, which trace the libraries that a service calls by itself.
import type { Server } from 'node:http';
import nodeModule from 'node:module';
import { context, type Span } from '@opentelemetry/api';
import { getNodeAutoInstrumentations } from '@opentelemetry/auto-instrumentations-node';
import { isTracingSuppressed } from '@opentelemetry/core';
import type { InstrumentationBase } from '@opentelemetry/instrumentation';
import { register, supportsSyncHooks } from 'import-in-the-middle/register-hooks.mjs';
import { hideFromPreloaded, keepTakingPairs } from './sdk-internals.ts';
import { URL_TEMPLATE } from './span.ts';
import { traceResponse } from './trace-headers.ts';

type Instrumentations = ReturnType<typeof getNodeAutoInstrumentations>;

let ignoredSockets: WeakSet<object> | undefined;

/** The HTTP instrumentation makes no span for a request to this server, which makes its own. */
export function ignoreRequestsOf(server: Server): void {
  if (ignoredSockets) server.on('connection', (socket) => ignoredSockets?.add(socket));
  else hideFromPreloaded(server);
}

/** Only modules that are loaded after this call are traced. */
export function instrument(): Instrumentations {
  // dns and net would add a span for each new connection, and router would repeat each span of Express 5.
  const onlyIfNamed = process.env.OTEL_NODE_ENABLED_INSTRUMENTATIONS ? {} : { enabled: false };
  // Probes and exports would otherwise still be counted in the HTTP client's metrics.
  const isUntraced = (): boolean => isTracingSuppressed(context.active());
  const ignored = (ignoredSockets = new WeakSet());

  const instrumentations = getNodeAutoInstrumentations({
    '@opentelemetry/instrumentation-dns': onlyIfNamed,
    '@opentelemetry/instrumentation-net': onlyIfNamed,
    '@opentelemetry/instrumentation-router': onlyIfNamed,
    '@opentelemetry/instrumentation-http': {
      ignoreIncomingRequestHook: ({ socket }) => ignored.has(socket),
      ignoreOutgoingRequestHook: isUntraced,
      responseHook(span, response) {
        if (!('setHeaders' in response)) return;
        response.setHeaders(new Map(Object.entries(traceResponse(span))));
        keepTakingPairs(response);
      },
    },
    '@opentelemetry/instrumentation-undici': { ignoreRequestHook: isUntraced, requestHook: nameByTemplate },
    '@opentelemetry/instrumentation-ioredis': { dbStatementSerializer: commandAndKey },
    '@opentelemetry/instrumentation-redis': { dbStatementSerializer: commandAndKey },
    '@opentelemetry/instrumentation-runtime-node': { monitoringPrecision: 50 },
  });
  hookImports(
    (instrumentations as InstrumentationBase[]).flatMap((one) => one.getModuleDefinitions().map(({ name }) => name)),
  );
  return instrumentations;
}

/** An instrumentation sees each `require` by itself. Without a module hook it misses `import`, and says nothing. */
function hookImports(modules: string[]): void {
  const include = modules.filter((name) => !nodeModule.isBuiltin(name));
  if (supportsSyncHooks()) register({ include });
  else nodeModule.register('import-in-the-middle/hook.mjs', import.meta.url, { data: { include } });

  // Node's own modules are loaded already. Requiring one patches it, and the sync shows that to those who import it.
  modules.filter(nodeModule.isBuiltin).forEach((name) => nodeModule.createRequire(import.meta.url)(name));
  nodeModule.syncBuiltinESMExports();
}

function nameByTemplate(span: Span, request: { method: string }): void {
  const template = context.active().getValue(URL_TEMPLATE);
  if (typeof template === 'string')
    span.updateName(`${request.method} ${template}`).setAttribute('url.template', template);
}

/** By default many Redis commands are recorded with their values, and scripts with every argument. */
function commandAndKey(command: string, args: unknown[]): string {
  const hasKey = !/^(auth|hello|echo|ping)$/i.test(command);
  return [command, ...args.slice(0, 10).map((arg, at) => (at === 0 && hasKey ? String(arg) : '?'))].join(' ');
}
