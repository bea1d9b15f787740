// Takes messages from a queue, and is the one place that acknowledges them.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ConsumeMessage } from 'amqplib';
import { atMost } from '../async/deadline.ts';
import { Unavailable } from '../health/dependency.ts';
import type { Part } from '../health/part.ts';
import { logger } from '../telemetry/log.ts';
import { consumeUntraced } from './amqplib-internals.ts';
import { attempts, type Delivery } from './attempt.ts';
import type { Broker } from './broker.ts';
import { checkConsumer, type ConsumerOptions } from './check-consumer.ts';
import type { Session } from './connection.ts';
import { explained } from './declarations.ts';
import { intake } from './intake.ts';
import { pause } from './pause.ts';
import { isOutage, Refused } from './refusal.ts';
import type { EventOf, Topic } from './topic.ts';
import { deadQueue, retryQueue } from './topology.ts';
import type { Handler } from './verdict.ts';
import { watched } from './watch.ts';

const log = logger('consumer');
const REDECLARE_MS = 5000;
const CATCH_UP_MS = 5000;
/** A queue that is electing a leader refuses for a moment. */
const MAX_REFUSALS = 8;

export type { ConsumerOptions };

export interface Consumer extends Part {
  started: Promise<void>;
  drain(): Promise<void>;
  /** When it last began to take messages, by `Date.now()`. An event from before then has waited in the queue. */
  connectedAt(): number;
  /** @deprecated It waits for a whole backlog, for up to 5 s. It rejects if the consumer is not connected by then. */
  caughtUp(): Promise<unknown>;
}

export function subscribe<Of extends Topic, Queue extends keyof Of['subscriptions'] & string>(
  broker: Broker,
  topic: Of,
  queue: Queue,
  handle: Handler<EventOf<Of, Of['subscriptions'][Queue][number]>>,
  options: ConsumerOptions = {},
): Consumer {
  checkConsumer(broker, topic, queue, options);
  const { prefetch = 16, retryDelaysMs = [1000, 5000, 30_000, 300_000], timeoutMs } = options;
  // `decode` gives only events of these types, checked by their schemas.
  const attempt = attempts(topic, queue, watched(handle as Handler, queue, timeoutMs), retryDelaysMs);
  const inTurn = intake(topic, queue);
  const inFlight = new Set<Promise<void>>();
  const stopping = new AbortController();
  let hold: Promise<unknown> | undefined;
  let connectedAt = 0;

  /** `over` is aborted by a stop or a lost channel. The broker then delivers what is unacknowledged again. */
  async function settle({ channel, ended }: Session, over: AbortSignal, delivery: Delivery): Promise<void> {
    if (hold) await pause(over, 0, () => hold);
    if (over.aborted) return;

    let next = await attempt(delivery);
    for (let pauses = 0; next && 'wait' in next; pauses++) {
      if (!(await pause(over, pauses, next.wait))) return;
      next = await attempt(delivery, true);
    }
    // The copy is confirmed before the original is acknowledged, so a crash in between repeats it and never loses it.
    const isSafe = !next || (await sendCopy(over, () => broker.sendTo(next.queue, next.copy)));
    // A delivery tag means nothing on a later channel.
    if (isSafe && !ended.aborted) channel.ack(delivery.message);
    // The copy was refused, so RabbitMQ must make the dead letter itself.
    if (!isSafe && !over.aborted) channel.reject(delivery.message, false);
  }

  /** Keeps trying through outages and passing refusals. It gives false if it has given up, or if `over` came first. */
  async function sendCopy(over: AbortSignal, send: () => Promise<void>): Promise<boolean> {
    let refusals = 0;
    let isLogged = false;
    for (let pauses = 0; ; pauses++) {
      try {
        await send();
        return true;
      } catch (error) {
        if (!isOutage(error)) refusals++;
        if (!isLogged && (error instanceof Refused || refusals > MAX_REFUSALS)) {
          log.error('Could not settle a message of {Queue}: {Error}', { Queue: queue, Error: error });
          isLogged = true;
          // Someone else's queue may have nowhere to put a rejected message, so there we never give up.
          if (topic.declare !== false) return false;
        }
        if (!(await pause(over, pauses))) return false;
      }
    }
  }

  function receive(session: Session, over: AbortSignal, message: ConsumeMessage | null): void {
    if (!message) return session.end(new Error(`The broker cancelled the consumer of ${queue}`));
    const work = inTurn(message, (read) => settle(session, over, { ...read, server: connection.server }))
      .catch((error: unknown) => {
        log.error('Could not settle a message of {Queue}: {Error}', { Queue: queue, Error: error });
        // It comes back on a new channel, and the delivery limit makes it a dead letter if this repeats.
        session.end(error);
      })
      .finally(() => inFlight.delete(work));
    inFlight.add(work);
  }

  async function declare(session: Session): Promise<void> {
    if (topic.declare === false) {
      // Declaring one of each kind now shows at once whether the user may.
      const firstRetry = retryDelaysMs.slice(0, 1).map((ms) => retryQueue(queue, ms));
      return broker.declare(session, topic, [deadQueue(queue), ...firstRetry]);
    }
    await broker.declare(session, topic);
    session.ended.throwIfAborted();
    // Nothing tells a consumer that the exchange, and with it the binding, was deleted.
    const timer = setInterval(() => broker.declare(session, topic).catch(session.end), REDECLARE_MS);
    session.ended.addEventListener('abort', () => clearInterval(timer));
  }

  const connection = broker.open(queue, async (session) => {
    const over = AbortSignal.any([stopping.signal, session.ended]);
    setMaxListeners(0, over);
    await declare(session);
    await session.channel.prefetch(prefetch);
    if (over.aborted) return;
    connectedAt = Date.now();
    await consumeUntraced(session.channel, queue, (message) => receive(session, over, message)).catch((error) => {
      throw explained(`The subscription ${queue}`, error);
    });
  });

  return {
    dependencies: broker.dependencies,
    started: connection.started,
    holdUntil(allStarted) {
      hold = allStarted.finally(() => (hold = undefined));
    },
    async drain() {
      stopping.abort();
      if (connection.session) await atMost(500, connection.session.channel.cancel('waybill'));
      await Promise.all(inFlight);
    },
    connectedAt: () => connectedAt,
    async caughtUp() {
      await connection.started;
      for (const giveUpAt = performance.now() + CATCH_UP_MS; ; await sleep(20)) {
        const state = await connection.session?.channel.checkQueue(queue).catch(() => undefined);
        const isLate = performance.now() > giveUpAt;
        // After an outage each consumer reconnects in its own time, so the caller may be back before this one is.
        if (!state && (isLate || stopping.signal.aborted)) throw new Unavailable(broker.dependencies);
        if (isLate || (state?.messageCount === 0 && inFlight.size === 0)) return;
      }
    },
  };
}
