// Redis as a cache: it is skipped while it is down, and it never fails or holds up a caller.
import { once } from 'node:events';
import { isIP } from 'node:net';
import type { Attributes, Span } from '@opentelemetry/api';
import { Redis, type RedisOptions } from 'ioredis';
import { within } from '../async/deadline.ts';
import { Dependency } from '../health/dependency.ts';
import type { Part } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import { clientSpan, markFailed, serverAttributes } from '../telemetry/span.ts';

const DEADLINE_MS = 700;
const NO_CLUSTER = 'Redis Cluster is not supported. Use one server, or the address of a primary';

interface Options extends Pick<RedisOptions, 'scripts'> {
  /** Makes a real write. A server that is full or read-only still answers PING. */
  probe(redis: Redis): Promise<unknown>;
  /** Runs at start and after each outage, before the cache is used. It puts right what missed writes have left stale. */
  repair?(redis: Redis): Promise<unknown>;
}

export interface Cache extends Part {
  /** Runs one command in a span of that name. `read` gets its reply, or undefined if Redis was skipped. */
  call<Reply, T>(
    name: string,
    command: (redis: Redis) => Promise<Reply>,
    read: (reply: Reply | undefined, span: Span) => T,
  ): Promise<T>;
  /** The time since the latest connection or outage. */
  upForMs(): number;
}

export function connectRedis(url: string, { scripts, probe, repair }: Options): Cache {
  const { protocol, hostname, port } = new URL(url);
  const server = serverAttributes(hostname, port || 6379);
  const host = String(server['server.address']);
  const redis = untraced(
    () =>
      new Redis(url, {
        scripts,
        // A TLS endpoint that serves many hosts needs the host name (SNI), and ioredis does not send it by default.
        ...(protocol === 'rediss:' && !isIP(host) && { tls: { servername: host } }),
        // After a failover the open connection still leads to the old primary, which is now a replica.
        reconnectOnError: ({ message }) => /\b(READONLY|MASTERDOWN)\b/.test(message),
        // By default a command waits through an outage and is sent after it, when it is long out of date.
        enableOfflineQueue: false,
        autoResendUnfulfilledCommands: false,
        maxRetriesPerRequest: 0,
        enableAutoPipelining: true,
        connectTimeout: 2000,
        socketTimeout: 2000,
        retryStrategy: (tries) => Math.min(tries * 100, 1000),
      }),
  );
  let hasStarted = false;
  let upSince = 0;
  const state: Dependency = new Dependency('redis', {
    async probe() {
      await refuseCluster(redis);
      await probe(redis);
      if (!hasStarted || !state.isUp) await repair?.(redis);
      if (!state.isUp) upSince = performance.now();
      hasStarted = true;
    },
  });
  redis.on('error', (error) => untraced(() => state.markDown(error)));
  redis.on('ready', () => {
    upSince = performance.now();
    // Other instances may be using the cache again already, so the repair must not wait for the next probe.
    void state.check();
  });

  async function unlessDown<T>(span: Span, command: (redis: Redis) => Promise<T>): Promise<T | undefined> {
    if (state.isUp) {
      try {
        if (redis.status !== 'ready') throw new Error('Not connected');
        return await within(
          DEADLINE_MS,
          'Redis',
          untraced(() => command(redis)),
        );
      } catch (error) {
        markFailed(span, error);
        state.markDown(/^(MOVED|ASK|CLUSTERDOWN) /.test((error as Error).message) ? new Error(NO_CLUSTER) : error);
      }
    }
    span.setAttribute('cache.skipped', true);
    return undefined;
  }

  return {
    call(name, command, read) {
      const attributes: Attributes = { 'db.system.name': 'redis', 'db.operation.name': name.toUpperCase(), ...server };
      return clientSpan(name, attributes, async (span) => read(await unlessDown(span, command), span));
    },
    upForMs: () => performance.now() - upSince,
    dependencies: [state],
    started: once(redis, 'ready').then(() => state.check()),
    stop: async () => redis.disconnect(),
  };
}

/** One node of a cluster holds only some of the keys. A cluster of a single shard holds them all. */
async function refuseCluster(redis: Redis): Promise<void> {
  const isCluster = await redis.info('cluster').then(
    (text) => text.includes('cluster_enabled:1'),
    () => false,
  );
  if (!isCluster) return;
  // Not the size in CLUSTER INFO: for its first two seconds every node gives that as 1.
  const primaries = (await redis.cluster('SLOTS')).map((range) => range[2]?.slice(0, 2).join(':'));
  if (new Set(primaries).size !== 1) throw new Error(NO_CLUSTER);
}
