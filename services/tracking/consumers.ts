// Which use case handles each of tracking's queues.
import { shipments } from '../../shared/contracts/events.ts';
import { resyncs } from '../../shared/contracts/resync.ts';
import type { Part } from '../../shared/health/part.ts';
import type { Broker } from '../../shared/messaging/broker.ts';
import { type Consumer, subscribe } from '../../shared/messaging/consumer.ts';
import { publisher } from '../../shared/messaging/publisher.ts';
import type { Deps } from './deps.ts';
import { eraseTracking } from './erase-tracking.ts';
import { recordEvent } from './record-event.ts';
import { resync } from './resync.ts';
import { sendMail } from './send-mail.ts';

/** Far more than the deadlines of a handler's calls add up to. */
const HANDLER_MS = 25_000;

export function consumers(deps: Deps, broker: Broker, retryDelaysMs: number[]): Part[] {
  const atOnce = (prefetch: number): object => ({ prefetch, retryDelaysMs });
  const bounded = (prefetch: number): object => ({ ...atOnce(prefetch), timeoutMs: HANDLER_MS });
  const report = publisher(broker, resyncs);

  // It has no timeout, because after sending it waits out an outage of MongoDB rather than send again.
  const mail: Consumer = subscribe(
    broker,
    shipments,
    'tracking.mail',
    (event) => sendMail(deps, event, mail.connectedAt()),
    atOnce(16),
  );
  return [
    mail,
    subscribe(broker, shipments, 'tracking.history', (event) => recordEvent(deps, event), bounded(64)),
    subscribe(
      broker,
      shipments,
      'tracking.erasures',
      ({ data, tenantId }) => eraseTracking(deps, data.number, tenantId),
      bounded(16),
    ),
    subscribe(broker, resyncs, 'tracking.resync', (event) => resync(deps, event, report), atOnce(1)),
  ];
}
