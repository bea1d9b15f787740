// Takes messages from a queue, and is the one place that acknowledges them.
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
import { isOutage, Refused } from './refusal.ts';
import type { EventOf, Topic } from './topic.ts';
import { deadQueue, retryQueue } from './topology.ts';
import type { Handler } from './verdict.ts';
import { watched } from './watch.ts';

const log = logger('consumer');
const REDECLARE_MS = 5000;
const MAX_BACKOFF_MS = 10_000;
const MAX_REFUSALS = 8;
const CATCH_UP_MS = 5000;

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
  const wakers = new Set<() => void>();
  let hold: Promise<unknown> | undefined;
  let connectedAt = 0;
  let isStopping = false;

  const mayGoOn = (session: Session): boolean => !isStopping && !session.ended.aborted;
  const wakeAll = (): void => wakers.forEach((wake) => wake());

  /** A stop or a lost channel ends the pause early, and gives false. The broker then delivers the message again. */
  async function pause(session: Session, earlierPauses: number, until?: () => Promise<unknown>): Promise<boolean> {
    if (!mayGoOn(session)) return false;
    const { promise, resolve } = Promise.withResolvers<void>();
    wakers.add(resolve);
    // A server may pass its probe and still fail the work, so each further pause is longer.
    const backoff = sleep(Math.min(MAX_BACKOFF_MS, 50 * 2 ** earlierPauses), undefined, { ref: false });
    await Promise.race([promise, Promise.allSettled([backoff, until?.()])]);
    wakers.delete(resolve);
    return mayGoOn(session);
  }

  async function settle(session: Session, delivery: Delivery): Promise<void> {
    if (hold) await pause(session, 0, async () => hold);
    if (!mayGoOn(session)) return;

    let next = await attempt(delivery);
    for (let pauses = 0; next && 'wait' in next; pauses++) {
      if (!(await pause(session, pauses, next.wait))) return;
      next = await attempt(delivery, true);
    }
    // The copy is confirmed before the original is acknowledged, so a crash in between repeats it and never loses it.
    for (let pauses = 0, refusals = 0, isGivenUp = false; next; pauses++) {
      try {
        await broker.sendTo(next.queue, next.copy);
        break;
      } catch (error) {
        // A queue that is electing a leader refuses for a moment. If it goes on, RabbitMQ makes the dead letter itself.
        if (!isGivenUp && (error instanceof Refused || (!isOutage(error) && ++refusals > MAX_REFUSALS))) {
          log.error('Could not settle a message of {Queue}: {Error}', { Queue: queue, Error: error });
          // Someone else's queue may have nowhere to put it, so there we hold it and keep trying.
          if (topic.declare !== false) return session.channel.reject(delivery.message, false);
          isGivenUp = true;
        }
        if (!(await pause(session, pauses))) return;
      }
    }
    // A delivery tag means nothing on a later channel. If this one is gone, the broker delivers the message again.
    if (!session.ended.aborted) session.channel.ack(delivery.message);
  }

  const receive = (session: Session, message: ConsumeMessage | null): void => {
    if (!message) return session.end(new Error(`The broker cancelled the consumer of ${queue}`));
    const work = inTurn(message, (read, decoded) =>
      settle(session, { ...decoded, message: read, server: connection.server }),
    )
      .catch((error: unknown) => {
        log.error('Could not settle a message of {Queue}: {Error}', { Queue: queue, Error: error });
        // It comes back on a new channel, and the delivery limit makes it a dead letter if this repeats.
        session.end(error);
      })
      .finally(() => inFlight.delete(work));
    inFlight.add(work);
  };

  const connection = broker.open(queue, async (session) => {
    // With someone else's queue, declaring two of ours shows at once whether the user may.
    const ours = [deadQueue(queue), ...retryDelaysMs.slice(0, 1).map((ms) => retryQueue(queue, ms))];
    await broker.declare(session, topic, topic.declare === false ? ours : []);
    // Nothing tells a consumer that the exchange, and with it the binding, was deleted.
    const timer =
      topic.declare === false
        ? undefined
        : setInterval(() => broker.declare(session, topic).catch(session.end), REDECLARE_MS);
    session.ended.addEventListener('abort', () => (clearInterval(timer), wakeAll()));
    await session.channel.prefetch(prefetch);
    connectedAt = Date.now();
    if (!isStopping)
      await consumeUntraced(session.channel, queue, (message) => receive(session, message)).catch((error: unknown) => {
        throw explained(`The subscription ${queue}`, error);
      });
  });

  async function caughtUp(): Promise<void> {
    await connection.started;
    for (const giveUpAt = performance.now() + CATCH_UP_MS; ; await sleep(20)) {
      const state = await connection.session?.channel.checkQueue(queue).catch(() => undefined);
      const isLate = performance.now() > giveUpAt;
      // After an outage each consumer reconnects in its own time, so the caller may be back before this one is.
      if (!state && (isLate || isStopping)) throw new Unavailable(broker.dependencies);
      if (isLate || (state?.messageCount === 0 && inFlight.size === 0)) return;
    }
  }

  function holdUntil(allStarted: Promise<unknown>): void {
    hold = allStarted.finally(() => (hold = undefined));
  }

  async function drain(): Promise<void> {
    isStopping = true;
    wakeAll();
    if (connection.session) await atMost(500, connection.session.channel.cancel('waybill'));
    await Promise.all(inFlight);
  }

  const { dependencies } = broker;
  return { dependencies, started: connection.started, holdUntil, drain, caughtUp, connectedAt: () => connectedAt };
}
