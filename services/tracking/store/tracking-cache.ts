// Cache-aside: Redis holds each tracking as the very text that the API sends.
import { randomUUID } from 'node:crypto';
import type { Redis, Result } from 'ioredis';
import { SingleFlight } from '../../../shared/async/single-flight.ts';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import type { Part } from '../../../shared/health/part.ts';
import { connectRedis } from '../../../shared/storage/redis.ts';
import { counter } from '../../../shared/telemetry/instruments.ts';
import { hasGap, lengthOf, type Tracking, viewOf } from '../tracking.ts';
import type { Stored } from './tracking-store.ts';

declare module 'ioredis' {
  interface RedisCommander<Context> {
    setIfNewer(key: string, entry: string, rank: number, seconds: number): Result<null, Context>;
  }
}

// An entry is three lines: its rank, the tenant, and the reply. A slow writer must not replace a state of a higher rank.
const SET_IF_NEWER = `
  local rank = tonumber(string.match(redis.call('GETRANGE', KEYS[1], 0, 9), '^%d+')) or 0
  if rank <= tonumber(ARGV[2]) then redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[3]) end`;

/** Beyond this many missed writes, the old entries are left to expire. */
const MAX_MISSED = 10_000;
const RESULT = {
  hit: { 'cache.result': 'hit' },
  miss: { 'cache.result': 'miss' },
  skipped: { 'cache.result': 'skipped' },
};

export interface Rendered {
  tenantId: string;
  json: string;
}

export function render(tracking: Tracking): Rendered {
  return { tenantId: tracking.tenantId, json: JSON.stringify(viewOf(tracking)) };
}

export interface TrackingCache extends Part {
  get(number: ShipmentNumber): Promise<Rendered | undefined>;
  /** A tombstone, or a tracking with a gap, is stored with no reply. It displaces older states, and reads as a miss. */
  set(stored: Stored): Promise<void>;
  /** Tells whether there was an entry. */
  drop(number: ShipmentNumber): Promise<boolean>;
}

export function trackingCache(url: string, ttlSeconds: number): TrackingCache {
  const lookups = counter('waybill.cache.lookups', '{lookup}', Object.values(RESULT));
  /** The keys that could not be written during an outage. They are deleted before the cache is used again. */
  const missed = new Set<string>();
  /** A burst of look-ups for one long history must not make Redis send it to each. */
  const reads = new SingleFlight<string | null>();
  const { call, upForMs, ...part } = connectRedis(url, {
    scripts: { setIfNewer: { lua: SET_IF_NEWER, numberOfKeys: 1 } },
    probe: (redis) => redis.setIfNewer(`tracking:v1:probe-${randomUUID()}`, '', 1, 1),
    repair,
  });

  async function repair(redis: Redis): Promise<void> {
    while (missed.size > 0) await Promise.all([...missed].map((key) => redis.del(key).then(() => missed.delete(key))));
  }

  /** Another instance may have missed an erasure and died, so an entry from before we connected counts as a miss. */
  async function read(redis: Redis, key: string): Promise<string | null> {
    const doubtedMs = ttlSeconds * 1000 - upForMs();
    if (doubtedMs <= 0) return redis.get(key);
    const [leftMs, entry] = await Promise.all([redis.pttl(key), redis.get(key)]);
    return leftMs >= 0 && leftMs < doubtedMs ? null : entry;
  }

  function get(number: ShipmentNumber): Promise<Rendered | undefined> {
    return call(
      'get',
      (redis) => reads.run(number, () => read(redis, keyOf(number))),
      (entry, span) => {
        const [, tenantId = '', json] = entry?.split('\n') ?? [];
        span.setAttribute('cache.hit', Boolean(json));
        lookups.add(1, json ? RESULT.hit : entry === undefined ? RESULT.skipped : RESULT.miss);
        return json ? { tenantId, json } : undefined;
      },
    );
  }

  function store(redis: Redis, stored: Stored): Promise<unknown> {
    const { number, tracking } = stored;
    const rank = rankOf(stored);
    const entry = `${rank}\n${tracking?.tenantId ?? ''}\n${tracking && !hasGap(tracking) ? render(tracking).json : ''}`;
    return redis.setIfNewer(keyOf(number), entry, rank, ttlSeconds);
  }

  function write(name: string, number: ShipmentNumber, command: (redis: Redis) => Promise<unknown>): Promise<unknown> {
    return call(name, command, (reply) => {
      if (reply === undefined && missed.size < MAX_MISSED) missed.add(keyOf(number));
      return reply;
    });
  }

  return {
    ...part,
    get,
    set: async (stored) => void (await write('evalsha', stored.number, (redis) => store(redis, stored))),
    drop: (number) => write('del', number, (redis) => redis.del(keyOf(number))).then(Boolean),
  };
}

/** Events arrive out of order, so rank by the history's length, not its version. A rewrite outranks any length. */
function rankOf({ tracking, rewrites, erased }: Stored): number {
  return erased ? 9_999_999_999 : rewrites * 10_000 + (tracking ? lengthOf(tracking) : 0);
}

function keyOf(number: ShipmentNumber): string {
  return `tracking:v1:${number}`;
}
