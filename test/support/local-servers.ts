import type { TestContext } from 'vitest';
import { findMongod } from '../../tools/stack/servers/mongo-programs.ts';
import { onPath } from '../../tools/stack/servers/programs.ts';
import { findRabbitMq } from '../../tools/stack/servers/rabbitmq-programs.ts';
import { findRedis } from '../../tools/stack/servers/redis.ts';
import { findPostgres } from './postgres.ts';

const FINDERS = { mongo: findMongod, rabbitmq: findRabbitMq, redis: findRedis, postgres: findPostgres };
type Name = keyof typeof FINDERS;

const isDebianOnX64 = () => process.platform === 'linux' && process.arch === 'x64' && Boolean(onPath('apt-get'));

/**
 * Call this first in a test that starts servers as local processes: `await needLocalServers(context, ['redis'])`.
 * Where they can be neither found nor fetched, it skips the test and says why. In CI on Debian or Ubuntu it fails it.
 */
export async function needLocalServers(
  { skip, task }: Pick<TestContext, 'skip' | 'task'>,
  names: Name[] = ['mongo', 'rabbitmq', 'redis'],
) {
  try {
    if (process.platform === 'win32') throw new Error('The local servers do not run on Windows.');
    await Promise.all(names.map((name) => FINDERS[name]()));
  } catch (error) {
    if (process.env.CI && process.env.CI !== 'false' && isDebianOnX64()) throw error;
    const reason = (error as Error).message;
    // Vitest's default reporter does not show the note of a skip.
    process.stderr.write(`\nSKIPPING "${task.name}", which needs local servers. ${reason}\n\n`);
    skip(reason);
  }
}
