import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { startDaemon } from '../daemon.ts';
import { accepts, freePort } from '../ports.ts';
import { findMongod } from './mongo-programs.ts';
import type { Server, ServerOptions } from './server.ts';

/** With `replicaSet` it is a member of that set, which the caller then initiates. */
export async function startMongo(options: ServerOptions & { replicaSet?: string }): Promise<Server> {
  const { folder, port = await freePort(), replicaSet, mongoFlags = [], signal, onCrash } = options;
  const mongod = await findMongod(signal);
  const data = join(folder, 'data');
  await mkdir(data, { recursive: true });

  const flags = [
    `--dbpath=${data}`,
    `--port=${port}`,
    '--bind_ip=127.0.0.1',
    '--nounixsocket',
    '--quiet',
    ...mongoFlags,
  ];
  const daemon = await startDaemon({
    name: 'MongoDB',
    command: [mongod, ...flags, '--wiredTigerCacheSizeGB=0.5', ...(replicaSet ? [`--replSet=${replicaSet}`] : [])],
    logFile: join(folder, 'mongod.log'),
    isReady: () => accepts(port),
    signal,
    onCrash,
  });
  return { ...daemon, port, url: `mongodb://127.0.0.1:${port}` };
}
