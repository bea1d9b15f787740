import { join } from 'node:path';
import { startMongo } from './mongo.ts';
import { startRabbitMq, type RabbitMq, type RabbitOptions } from './rabbitmq.ts';
import { startRedis } from './redis.ts';
import type { Server } from './server.ts';

export interface LocalServers {
  mongo: Server;
  rabbitmq: RabbitMq;
  redis: Server;
  stop(): Promise<void>;
}

interface Options extends Omit<RabbitOptions, 'port' | 'cluster'> {
  /** In place of a free one. */
  mongoPort?: number;
}

/** Starts all three side by side on free ports, or none of them. */
export async function startServers({ mongoPort, ...options }: Options): Promise<LocalServers> {
  if (process.platform === 'win32') {
    throw new Error('The local servers do not run on Windows. Use `docker compose up`, or WSL 2 with Debian 12.');
  }
  const within = (name: string): RabbitOptions => ({ ...options, folder: join(options.folder, name) });
  const starting = [
    startMongo({ ...within('mongo'), port: mongoPort }),
    startRabbitMq(within('rabbitmq')),
    startRedis(within('redis')),
  ] as const;
  const results = await Promise.allSettled(starting);

  async function stop(): Promise<void> {
    await Promise.all(results.map((result) => (result.status === 'fulfilled' ? result.value.stop() : undefined)));
  }

  if (results.some((result) => result.status === 'rejected')) await stop();
  const [mongo, rabbitmq, redis] = await Promise.all(starting);
  return { mongo, rabbitmq, redis, stop };
}
