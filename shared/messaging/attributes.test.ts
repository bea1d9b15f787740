import { afterEach, expect, test, vi } from 'vitest';
import { messagingAttributes } from './attributes.ts';

const OLD = { 'messaging.system': 'rabbitmq', 'messaging.rabbitmq.destination.routing_key': 'placed' };
const NEW = { 'messaging.system.name': 'rabbitmq', 'rabbitmq.destination.routing_key': 'placed' };

afterEach(() => vi.unstubAllEnvs());

test.each([
  [undefined, OLD],
  ['http,database/dup', OLD],
  ['http, Messaging', NEW],
  ['messaging/dup,messaging', { ...OLD, ...NEW }],
])('OTEL_SEMCONV_STABILITY_OPT_IN=%s chooses the names', (value, names) => {
  vi.stubEnv('OTEL_SEMCONV_STABILITY_OPT_IN', value);

  expect(messagingAttributes('send', 'orders:placed', 'placed')).toEqual({
    'messaging.operation.name': 'send',
    'messaging.operation.type': 'send',
    'messaging.destination.name': 'orders:placed',
    ...names,
  });
});
