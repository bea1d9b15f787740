// An event as an AMQP message: CloudEvents in binary mode, beside the trace headers.
import type { Options } from 'amqplib';
import { z } from 'zod';
import type { TraceHeaders } from '../telemetry/trace-headers.ts';
import type { Event, Topic } from './topic.ts';

export const eventHeaders = z.object({
  cloudEvents_specversion: z.literal('1.0'),
  cloudEvents_id: z.string().min(1).max(255).describe('The same as the AMQP messageId.'),
  cloudEvents_type: z.string().describe('The same as the routing key.'),
  cloudEvents_source: z.string(),
  cloudEvents_subject: z.string().optional().describe('What the event is about.'),
  cloudEvents_time: z.string().optional().describe('When it happened, in ISO 8601.'),
  cloudEvents_tenantid: z
    .string()
    .min(1)
    .refine((id) => !/\p{Cc}/u.test(id)),
});

export interface Outgoing {
  content: Buffer;
  options: Options.Publish;
}

type Body = z.ZodSafeParseResult<unknown> | undefined;

/** The body as the topic's own functions take it. A stored event may no longer fit its schema, and is still sent. */
export function bodyOf(topic: Topic, { type, data }: Event): Body {
  return topic.events[type]?.safeParse(data);
}

export function encode(topic: Topic, event: Event, trace: TraceHeaders, body: Body = bodyOf(topic, event)): Outgoing {
  const { id, type, tenantId, time, data } = event;
  const headers: z.infer<typeof eventHeaders> = {
    cloudEvents_specversion: '1.0',
    cloudEvents_id: id,
    cloudEvents_type: type,
    cloudEvents_source: topic.source,
    cloudEvents_subject: body?.success ? topic.subject?.(body.data) : undefined,
    cloudEvents_time: time ?? (body?.success ? topic.time?.(body.data) : undefined),
    cloudEvents_tenantid: tenantId,
    ...trace,
  };
  return {
    content: Buffer.from(JSON.stringify(data)),
    options: { messageId: id, contentType: 'application/json', headers },
  };
}
