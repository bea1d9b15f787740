// A topic is an application's events as one typed value. The kit itself knows no event.
import { randomUUID } from 'node:crypto';
import type { z } from 'zod';
import type { Ambient } from '../telemetry/ambient.ts';
import { checkTopic } from './check-topic.ts';

export type Bodies = Record<string, z.ZodType>;
type AnyBody<Events extends Bodies> = z.output<Events[keyof Events]>;
type Subscriptions<Events extends Bodies> = Record<string, readonly (keyof Events & string)[]>;

export interface TopicDeclaration<Events, Queues, Data> {
  /** Names the producer, as the CloudEvents `source`. */
  source: string;
  /** The body of each event by its type, which is also its routing key. */
  events: Events;
  /** The events that each queue gets. The producer declares these queues too, so nothing is lost before a consumer runs. */
  subscriptions?: Queues;
  /** What an event is about. A consumer handles the events of one subject one at a time. */
  subject?(data: Data): string | undefined;
  /** When it happened, in ISO 8601. By default, when the event was made. */
  time?(data: Data): string | undefined;
  /** Ambient attributes, for the event's `send` and `process` spans and their log lines. */
  attributes?(data: Data): Ambient;
  /** An event that names no tenant is then unreadable. Otherwise it has the tenant `default`. */
  multiTenant?: boolean;
  /** If false, the exchange, the queues and their bindings are someone else's. The kit only checks that they exist. */
  declare?: boolean;
}

export interface Event<Type extends string = string, Data = unknown> {
  /** The same each time the event is sent. */
  id: string;
  type: Type;
  tenantId: string;
  /** Absent if the sender gave none. */
  time?: string;
  data: Data;
  /** True if the consumer knows that this is not its first attempt. An event can also come twice without it. */
  isRepeat?: boolean;
}

/** Any topic, as the kit sees it. */
export interface Topic extends TopicDeclaration<Bodies, Subscriptions<Bodies>, unknown> {
  /** The name of its exchange. */
  name: string;
  subscriptions: Subscriptions<Bodies>;
}

/** One topic, with the types that follow from its declaration. */
export interface TypedTopic<Events extends Bodies, Queues extends Subscriptions<Events>> extends TopicDeclaration<
  Events,
  Queues,
  AnyBody<Events>
> {
  name: string;
  subscriptions: Queues;
  /** Makes an event. It throws if a consumer could not read the body. */
  event<Type extends keyof Events & string>(type: Type, data: z.input<Events[Type]>, tenantId?: string): Event<Type>;
}

/** An event as a handler gets it: `type` narrows `data`. */
export type EventOf<Of extends { events: Bodies }, Types extends keyof Of['events'] = keyof Of['events']> = {
  [Type in Types & string]: Event<Type, z.output<Of['events'][Type]>>;
}[Types & string];

/** Kept beside the events and not in them, because an event is stored and sent as it is. */
const topicNames = new WeakMap<Event, string>();

/** The topic whose `event` made it. That is not known of a copy, or of an event that was received. */
export function topicNameOf(event: Event): string | undefined {
  return topicNames.get(event);
}

export function topic<Events extends Bodies, const Queues extends Subscriptions<Events> = Record<never, never>>(
  name: string,
  declaration: TopicDeclaration<Events, Queues, AnyBody<Events>>,
): TypedTopic<Events, Queues> {
  const subscriptions = declaration.subscriptions ?? ({} as Queues);
  checkTopic(name, declaration.source, declaration.events, subscriptions, declaration.declare);

  function sync<T>(part: string, result: T): T {
    if (!(result instanceof Promise)) return result;
    // Its rejection would otherwise end the process.
    result.catch(() => {});
    throw new TypeError(`The ${part} of the topic ${name} must not be async`);
  }
  const timeOf = (data: AnyBody<Events>): string | undefined => sync('time', declaration.time?.(data));

  return {
    ...declaration,
    name,
    subscriptions,
    subject: (data) => sync('subject', declaration.subject?.(data))?.toString(),
    time: timeOf,
    attributes: (data) => sync('attributes', declaration.attributes?.(data)) ?? {},
    event(type, body, tenantId = 'default') {
      // What is checked is what will travel: the body as JSON.
      const data: unknown = JSON.parse(JSON.stringify(body) ?? 'null');
      const parsed = declaration.events[type]?.safeParse(data);
      if (!parsed) throw new Error(`The topic ${name} has no event ${type}`);
      if (!parsed.success) throw new Error(`The event ${type} has missing or bad fields: ${fieldsOf(parsed.error)}`);
      const time = timeOf(parsed.data as AnyBody<Events>) ?? new Date().toISOString();
      const event = { id: randomUUID(), type, tenantId, time, data };
      topicNames.set(event, name);
      return event;
    },
  };
}

/** What is wrong is told by field name alone, because the values may be personal. */
export function fieldsOf({ issues }: z.ZodError): string {
  return issues.map(({ path }) => path.join('.') || 'body').join(', ');
}
