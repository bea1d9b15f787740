// RabbitMQ answers a bad name by closing the connection, which would look like an outage. So we check first.
import { z } from 'zod';
import { StartError } from '../health/part.ts';

const OURS = {
  allows: (name: string) => /^(?!amq\.)[\p{L}\p{N}_.:/-]{1,80}$/u.test(name),
  text: 'must have 1 to 80 letters, digits and _ . : / -, and must not begin with amq.',
};
/** Others chose these names. AMQP takes 255 bytes, and a retry queue needs some for its suffix. */
const THEIRS = {
  allows: (name: string) => Buffer.byteLength(name) <= 230 && !/[*#]/.test(name),
  text: 'must have at most 230 bytes, and no * or #',
};
type Rule = typeof OURS;
const NOT_JSON = new Set(['date', 'bigint', 'map', 'set']);

export function checkTopic(
  name: string,
  source: string,
  events: Record<string, z.ZodType>,
  subscriptions: Record<string, readonly string[]>,
  declare: boolean = true,
): void {
  const rule = declare === false ? THEIRS : OURS;
  const mistakes = [
    ...mistakesInNames(rule, name, source),
    ...mistakesInEvents(rule, events),
    ...mistakesInQueues(rule, events, subscriptions),
  ];
  if (mistakes.length > 0)
    throw new StartError(mistakes.map((mistake) => `In the topic ${name}, ${mistake}`).join('\n'));
}

function* mistakesInNames(rule: Rule, name: string, source: string): Generator<string> {
  if (!rule.allows(name)) yield `the name ${rule.text}`;
  if (!source) yield 'the source is missing';
}

function* mistakesInEvents(rule: Rule, events: Record<string, z.ZodType>): Generator<string> {
  for (const [type, body] of Object.entries(events)) {
    if (!rule.allows(type)) yield `the event type ${type} ${rule.text}`;
    if (!body?.safeParse) yield `the body of ${type} must be a zod schema`;
    else for (const kind of unsendableKinds(body)) yield `the body of ${type} has a ${kind}, which JSON cannot carry`;
  }
}

function* mistakesInQueues(
  rule: Rule,
  events: object,
  subscriptions: Record<string, readonly string[]>,
): Generator<string> {
  for (const [queue, types] of Object.entries(subscriptions)) {
    if (!rule.allows(queue)) yield `the subscription ${queue} ${rule.text}`;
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
