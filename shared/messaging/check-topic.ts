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
const NOT_JSON = new Set(['date', 'bigint', 'map', 'set']);

export function checkTopic(
  name: string,
  source: string,
  events: Record<string, z.ZodType>,
  subscriptions: Record<string, readonly string[]>,
  declare: boolean = true,
): void {
  const rule = declare === false ? THEIRS : OURS;
  const mistakes: string[] = [];
  const note = (mistake: string): number => mistakes.push(`In the topic ${name}, ${mistake}`);

  if (!rule.allows(name)) note(`the name ${rule.text}`);
  if (!source) note('the source is missing');
  for (const [type, body] of Object.entries(events)) {
    if (!rule.allows(type)) note(`the event type ${type} ${rule.text}`);
    if (!body?.safeParse) note(`the body of ${type} must be a zod schema`);
    else for (const kind of unsendableKinds(body)) note(`the body of ${type} has a ${kind}, which JSON cannot carry`);
  }
  for (const [queue, types] of Object.entries(subscriptions)) {
    if (!rule.allows(queue)) note(`the subscription ${queue} ${rule.text}`);
    if (/\.(dead|retry\.\d+)$/.test(queue))
      note(`the subscription ${queue} has the name of a retry or dead-letter queue`);
    if (types.length === 0) note(`the subscription ${queue} has no events`);
    for (const type of types)
      if (!Object.hasOwn(events, type)) note(`the subscription ${queue} names the unknown event ${type}`);
  }
  if (mistakes.length > 0) throw new StartError(mistakes.join('\n'));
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
