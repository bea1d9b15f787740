// The two places where we reach into amqplib and its instrumentation, because neither has an option for what we need.
import { trace } from '@opentelemetry/api';
import type { Channel, ChannelModel, ConsumeMessage } from 'amqplib';
import { logger } from '../telemetry/log.ts';

const log = logger('broker');
const warned = new Set<string>();

function warnOnce(Effect: string): void {
  if (!warned.has(Effect)) log.warn('amqplib or its instrumentation has changed, so {Effect}', { Effect });
  warned.add(Effect);
}

/** The instrumentation would give each message a second span, and no context can suppress that one. */
export function consumeUntraced(
  channel: Channel,
  queue: string,
  receive: (message: ConsumeMessage | null) => void,
): Promise<unknown> {
  let consume = channel.consume;
  while ('__original' in consume && typeof consume['__original'] === 'function')
    consume = consume['__original'] as Channel['consume'];
  const onMessage = (message: ConsumeMessage | null): void => {
    if (trace.getActiveSpan()) warnOnce('each message that is consumed has a second span');
    receive(message);
  };
  return consume.call(channel, queue, onMessage, { consumerTag: 'waybill' });
}

/** The frame size that was agreed with the broker. amqplib sends longer headers, and the broker then hangs up. */
export function frameBytes({ connection }: ChannelModel): number {
  if ('frameMax' in connection && typeof connection.frameMax === 'number') return connection.frameMax;
  warnOnce('headers that exceed a frame end the connection');
  return Infinity;
}
