import type { Attributes } from '@opentelemetry/api';
import { getStringListFromEnv } from '@opentelemetry/core';
import type { Ambient } from '../telemetry/ambient.ts';
import type { Event, Topic } from './topic.ts';

/** The attributes that have other names in version 1.45 of the conventions. */
const RENAMED = {
  'messaging.system': 'messaging.system.name',
  'messaging.rabbitmq.destination.routing_key': 'rabbitmq.destination.routing_key',
  'messaging.rabbitmq.message.delivery_tag': 'rabbitmq.message.delivery_tag',
};

/** An attribute under its older name, its newer one or both, as OTEL_SEMCONV_STABILITY_OPT_IN says. */
export function byConvention(name: keyof typeof RENAMED, value: string | number): Attributes {
  const chosen = getStringListFromEnv('OTEL_SEMCONV_STABILITY_OPT_IN')?.map((one) => one.toLowerCase()) ?? [];
  if (chosen.includes('messaging/dup')) return { [name]: value, [RENAMED[name]]: value };
  return { [chosen.includes('messaging') ? RENAMED[name] : name]: value };
}

/** These follow the messaging conventions. None holds an id, so they label metrics as well as spans. */
export function messagingAttributes(
  operation: 'send' | 'process',
  destination: string,
  routingKey?: string,
): Attributes {
  return {
    ...byConvention('messaging.system', 'rabbitmq'),
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
    'messaging.destination.name': destination,
    ...(routingKey && byConvention('messaging.rabbitmq.destination.routing_key', routingKey)),
  };
}

/** `data` is the body as its schema gives it, if it fits. */
export function ambientOf(topic: Topic, { id, tenantId, data }: Event): Ambient {
  return { 'tenant.id': tenantId, ...(data !== undefined && topic.attributes?.(data)), 'messaging.message.id': id };
}
