// What a dead letter's headers tell of it, whether we or RabbitMQ gave up on it.
import { hash } from 'node:crypto';
import type { Message } from 'amqplib';
import { z } from 'zod';
import { shipments } from '../../shared/contracts/events.ts';
import { resyncs } from '../../shared/contracts/resync.ts';
import { attemptsOf, HEADER } from '../../shared/messaging/copy.ts';
import { open } from '../../shared/messaging/decode.ts';

export const KNOWN_QUEUES: string[] = [shipments, resyncs].flatMap(({ subscriptions }) => Object.keys(subscriptions));

/** A dead-letter queue. It has a `subscription` if it was asked for by that name, and not with `--from`. */
export interface Source {
  name: string;
  subscription?: string;
}

export interface Summary {
  id: string;
  /** The queue that failed, if that is known. */
  queue?: string;
  event?: string;
  subject?: string;
  /** The subject again, if the event is about a shipment. */
  shipment?: string;
  attempts: number;
  error?: string;
  deadAt?: string;
  traceId?: string;
}

/** RabbitMQ's `x-death` header, which has the latest death first. */
const deaths = z
  .array(
    z.object({
      queue: z.string().min(1),
      reason: z.string().default('unknown'),
      time: z
        .object({ value: z.number().min(0).max(8e12) })
        .optional()
        .catch(undefined),
    }),
  )
  .catch([]);

export function summaryOf(source: Source, message: Message): Summary {
  const { headers } = open(message);
  const text = (name: string): string | undefined => (typeof headers[name] === 'string' ? headers[name] : undefined);
  // A message that expired in a delay queue after it was rejected has failed where it was rejected.
  const elsewhere = deaths.parse(message.properties.headers?.['x-death']).filter(({ queue }) => queue !== source.name);
  const death = elsewhere.find(({ reason }) => reason !== 'expired') ?? elsewhere[0];
  const ourSubscription = text(HEADER.deadAt) && /^(.+)\.dead$/.exec(source.name)?.[1];
  const queue = source.subscription ?? death?.queue ?? ourSubscription;
  const isShipment = KNOWN_QUEUES.includes(queue ?? '') || text('cloudEvents_type')?.startsWith('shipment.');
  return {
    id: message.properties.messageId || hash('sha256', message.content).slice(0, 16),
    queue,
    event: text('cloudEvents_type'),
    subject: text('cloudEvents_subject'),
    shipment: isShipment ? text('cloudEvents_subject') : undefined,
    attempts: attemptsOf(message),
    error: death ? `RabbitMQ: ${death.reason}` : text(HEADER.error),
    deadAt: death?.time ? new Date(death.time.value * 1000).toISOString() : text(HEADER.deadAt),
    traceId: traceIdIn(text('traceparent')?.slice(3) ?? text('b3') ?? text('x-b3-traceid')),
  };
}

/** B3 may give only the lower half of an id. */
function traceIdIn(header: string = ''): string | undefined {
  return /^([0-9a-f]{16}){1,2}\b/.exec(header)?.[0].padStart(32, '0');
}
