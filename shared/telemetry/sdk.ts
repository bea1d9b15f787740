import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { context } from '@opentelemetry/api';
import { getResourceDetectors } from '@opentelemetry/auto-instrumentations-node';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { getBooleanFromEnv, getStringFromEnv, getStringListFromEnv } from '@opentelemetry/core';
import * as resources from '@opentelemetry/resources';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { serviceVersion } from '../version.ts';
import { observeDropped } from './dropped.ts';
import { drainQueues, logExport, type OnExport, spanExport } from './export.ts';
import { instrument } from './instrumentations.ts';
import { openSpans } from './open-spans.ts';
import { findPreloaded, flushPreloaded, type Preloaded, unregisterPreloaded } from './preloaded.ts';
import { logsAsSpanEvents, redactLogs, redactSpans } from './processors.ts';
import { registeredApi, warnMoved } from './sdk-internals.ts';

const PROPAGATORS = ['tracecontext', 'baggage', 'b3', 'b3multi', 'none'];

interface Options {
  /** The SDK starts before the service's file is imported, and so before the name is known. */
  name: Promise<string>;
  spanEvents: boolean;
  onExport: OnExport;
}

export interface Sdk {
  /** Whether it is our SDK that exports, so that `onExport` will be called. */
  isOurs: boolean;
  preloaded?: Preloaded;
  unknownPropagators?: string[];
  /**
   * Sends the spans, logs and metrics so far, and can be called again. It rejects if some are lost. It waits out an outage
   * without keeping the process alive, so call it with a deadline.
   */
  flush(): Promise<void>;
}

export function startSdk({ name, spanEvents, onExport }: Options): Sdk {
  if (getBooleanFromEnv('OTEL_SDK_DISABLED')) {
    // Log lines still need their ambient attributes.
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    return { isOurs: false, async flush() {} };
  }
  const preloaded = findPreloaded();
  if (preloaded?.isUsable) return { isOurs: false, preloaded, flush: flushPreloaded };
  if (preloaded) unregisterPreloaded();

  const unknownPropagators = dropUnknownPropagators();
  // A failing export of metrics keeps a finished program alive until its timeout. The next export makes up for it.
  if (!getStringFromEnv('OTEL_EXPORTER_OTLP_TIMEOUT')) process.env.OTEL_EXPORTER_OTLP_METRICS_TIMEOUT ||= '3000';
  const resource = resourceOf(name);
  const sdk = new NodeSDK({
    resource,
    autoDetectResources: false,
    spanProcessors: [redactSpans, ...spanExport(onExport), openSpans],
    logRecordProcessors: [redactLogs, ...(spanEvents ? [logsAsSpanEvents] : []), ...logExport(onExport)],
    instrumentations: preloaded ? [] : instrument(),
  });
  sdk.start();
  observeDropped();
  if (!registeredApi()) warnMoved('another SDK that is preloaded goes unnoticed');

  async function flush(): Promise<void> {
    await resource.waitForAsyncAttributes?.();
    const [, drained] = await Promise.allSettled([flushPreloaded(), drainQueues()]);
    if (drained.status === 'rejected') throw drained.reason;
  }
  return { isOurs: true, preloaded, unknownPropagators, flush };
}

function resourceOf(name: Promise<string>): resources.Resource {
  const ours = {
    'service.name': name,
    'service.version': serviceVersion(),
    'service.instance.id': randomUUID(),
    'host.name': hostname(),
  };
  // The cloud detectors call metadata addresses, so no detector runs unless the variable names it.
  const detectors = getStringFromEnv('OTEL_NODE_RESOURCE_DETECTORS') ? getResourceDetectors() : [];
  const resource = resources
    .defaultResource()
    .merge(resources.resourceFromAttributes(ours))
    .merge(resources.detectResources({ detectors: [...detectors, resources.envDetector] }));
  void resource.waitForAsyncAttributes?.();
  return resource;
}

/** If it knew none of the names, the SDK would pass no trace on at all. With the variable empty it uses W3C's headers. */
function dropUnknownPropagators(): string[] {
  const names = getStringListFromEnv('OTEL_PROPAGATORS')?.map((name) => name.toLowerCase()) ?? [];
  const unknown = names.filter((name) => !PROPAGATORS.includes(name));
  const known = names.filter((name) => PROPAGATORS.includes(name));
  const carriesTrace = known.some((name) => name !== 'baggage');
  process.env.OTEL_PROPAGATORS = unknown.length === 0 || carriesTrace ? known.join() : '';
  return unknown;
}
