// RabbitMQ answers a bad name by closing the connection, which would look like an outage. So we check first.
import { z } from 'zod';
import { StartError } from '../health/part.ts';

const NAME = /^(?!amq\.)[\p{L}\p{N}_.:/-]{1,80}$/u;
const RULE = 'must have 1 to 80 letters, digits and _ . : / -, and must not begin with amq.';
const NOT_JSON = new Set(['date', 'bigint', 'map', 'set']);

export function checkTopic(
  name: string,
  source: string,
  events: Record<string, z.ZodType>,
  subscriptions: Record<string, readonly string[]>,
): void {
  const mistakes = [
    ...mistakesInNames(name, source),
    ...mistakesInEvents(events),
    ...mistakesInQueues(events, subscriptions),
  ];
  if (mistakes.length > 0)
    throw new StartError(mistakes.map((mistake) => `In the topic ${name}, ${mistake}`).join('\n'));
}

function* mistakesInNames(name: string, source: string): Generator<string> {
  if (!NAME.test(name)) yield `the name ${RULE}`;
  if (!source) yield 'the source is missing';
}

function* mistakesInEvents(events: Record<string, z.ZodType>): Generator<string> {
  for (const [type, body] of Object.entries(events)) {
    if (!NAME.test(type)) yield `the event type ${type} ${RULE}`;
    if (!body?.safeParse) yield `the body of ${type} must be a zod schema`;
    else for (const kind of unsendableKinds(body)) yield `the body of ${type} has a ${kind}, which JSON cannot carry`;
  }
}

function* mistakesInQueues(events: object, subscriptions: Record<string, readonly string[]>): Generator<string> {
  for (const [queue, types] of Object.entries(subscriptions)) {
    if (!NAME.test(queue)) yield `the subscription ${queue} ${RULE}`;
    if (/\.(dead|retry\.\d+)$/.test(queue))
      yield `the subscription ${queue} has the name of a retry or dead-letter queue`;
    if (types.length === 0) yield `the subscription ${queue} has no events`;
    for (const type of types)
      if (!Object.hasOwn(events, type)) yield `the subscription ${queue} names the unknown event ${type}`;
  }
}

function unsendableKinds(body: z.ZodType): Set<string> {
  const kinds = new Set<string>();
  z.toJSONSchema(body, {
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema }) {
      if (!(zodSchema instanceof z.ZodType)) return;
      if (NOT_JSON.has(zodSchema.def.type) && !('coerce' in zodSchema.def)) kinds.add(zodSchema.def.type);
    },
  });
  return kinds;
}
