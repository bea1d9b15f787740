// A real PostgreSQL: the installed one, or else the distribution's, unpacked into the cache.
import { globSync } from 'node:fs';
import { chmod, chown, cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { startDaemon } from '../../tools/stack/daemon.ts';
import { freePort } from '../../tools/stack/ports.ts';
import { debianPackages, librariesIn } from '../../tools/stack/servers/debian.ts';
import { onPath, run } from '../../tools/stack/servers/programs.ts';

const isRoot = process.getuid?.() === 0;

/** PostgreSQL refuses to run as root. */
function unprivileged(...command: string[]) {
  const asNobody = `process.setgroups([]); process.setgid(65534); process.setuid('nobody');
    process.execve(process.argv[1], process.argv.slice(1), process.env)`;
  return isRoot ? [process.execPath, '-e', asNobody, '--', ...command] : command;
}

/** Debian keeps these programs off the PATH. */
const serverIn = (root: string) => globSync(join(root, 'usr/lib/postgresql/*/bin/postgres'))[0];

export async function findPostgres() {
  const installed = serverIn('/') ?? onPath('postgres');
  return installed ? { installed } : { unpacked: await debianPackages('postgres', ['postgresql']) };
}

/** Root's cache is closed to others, so root gets a copy in `folder`. */
async function programsFor(folder: string) {
  const { installed, unpacked } = await findPostgres();
  if (installed) return { bin: dirname(installed), env: {} };
  const root = isRoot ? join(folder, 'programs') : unpacked;
  if (isRoot) await cp(unpacked, root, { recursive: true, verbatimSymlinks: true }).then(() => chmod(root, 0o755));
  return { bin: dirname(serverIn(root)), env: { LD_LIBRARY_PATH: librariesIn(root) } };
}

async function answers(url: string) {
  const client = new pg.Client(url).on('error', () => {});
  return client.connect().then(
    () => client.end().then(() => true),
    () => false,
  );
}

/** `url` is that of the superuser, who needs no password. `shutDown` and `start` keep the port and the data. */
export async function startPostgres() {
  // Root's own temporary folder may be closed to others.
  const folder = await mkdtemp(join(isRoot ? '/tmp' : tmpdir(), 'waybill-postgres-'));
  const { bin, env } = await programsFor(folder);
  if (isRoot) await chown(folder, Number((await run('id', ['-u', 'nobody'])).stdout), 0);
  const data = join(folder, 'data');
  const flags = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync'];
  const [initdb, ...args] = unprivileged(join(bin, 'initdb'), '-D', data, ...flags);
  await run(initdb, args, { cwd: folder, env: { ...process.env, ...env } });

  const port = await freePort();
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  const settings = ['listen_addresses=127.0.0.1', `port=${port}`, 'unix_socket_directories=', 'fsync=off'];
  const daemon = await startDaemon({
    name: 'PostgreSQL',
    command: unprivileged(join(bin, 'postgres'), '-D', data, ...settings.map((setting) => `--${setting}`)),
    env,
    logFile: join(folder, 'postgres.log'),
    isReady: () => answers(url),
  });

  async function shutDown() {
    // After SIGTERM alone it would wait for its clients to leave.
    const pid = daemon.pid();
    if (pid) process.kill(pid, 'SIGINT');
    await daemon.stop();
  }
  const stop = () => shutDown().then(() => rm(folder, { recursive: true, force: true }));
  return { url, port, shutDown, start: daemon.start, stop, [Symbol.asyncDispose]: stop };
}
