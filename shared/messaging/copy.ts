// The copy of a message that goes on to a retry queue, to the dead letters, or back from them.
import type { Message } from 'amqplib';
import type { Outgoing } from './envelope.ts';
import { asCloudEvent } from './plain-json.ts';

export const HEADER = {
  attempts: 'waybill-attempts',
  error: 'waybill-error',
  putOffAt: 'waybill-put-off-at',
  deadAt: 'waybill-dead-at',
  replayed: 'waybill-replayed',
} as const;

/** On a copy these would mislead the broker: it takes an old x-death for a loop, and routes by CC. */
const BROKERS_OWN = /^(x-(death|(first|last)-death-.*|delivery-count|acquired-count|delay)|B?CC)$/;

export function attemptsOf({ properties }: Message): number {
  const attempts: unknown = properties.headers?.[HEADER.attempts];
  return typeof attempts === 'number' && Number.isInteger(attempts) && attempts > 0 ? attempts : 0;
}

/** When the message was first put off. If it never was, that is now. */
export function putOffAt({ properties }: Message): number {
  return Math.min(Date.now(), Date.parse(String(properties.headers?.[HEADER.putOffAt])) || Infinity);
}

/** A change to `undefined` removes that header. */
export function copyOf(message: Message, changes: Record<string, unknown>): Outgoing {
  const { content, properties } = asCloudEvent(message);
  // The copy must not expire, and the broker takes a `userId` only from that user.
  const { headers = {}, expiration: _expiration, userId: _userId, ...kept } = properties;
  const ours = Object.entries({ ...headers, ...changes }).filter(
    ([name, value]) => value !== undefined && !BROKERS_OWN.test(name),
  );
  return { content, options: { ...kept, headers: Object.fromEntries(ours) } };
}
