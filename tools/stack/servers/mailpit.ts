import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { startDaemon } from '../daemon.ts';
import { mailFilesIn } from '../mail-files.ts';
import { accepts } from '../ports.ts';
import { installFromCondaForge } from './conda-forge.ts';
import { cached, onPath, run } from './programs.ts';
import type { Inbox, InboxOptions } from './server.ts';

const VERSION = '1.30.1';
const PATH_IN_CACHE = 'env/bin/mailpit';

export async function findMailpit(signal?: AbortSignal): Promise<string> {
  const installed = onPath('mailpit');
  if (installed) return installed;

  const folder = await cached({
    name: `mailpit-${VERSION}`,
    program: 'mailpit',
    needs: 'micromamba, with access to conda-forge',
    instead: 'For a fuller inbox, put mailpit on the PATH',
    possible: Boolean(onPath('micromamba')),
    async unpack(target) {
      // It is one file, which needs only the system's C library.
      await installFromCondaForge(target, ['--no-deps', `mailpit=${VERSION}`], signal);
      await run(join(target, PATH_IN_CACHE), ['--help']);
    },
  });
  return join(folder, PATH_IN_CACHE);
}

export async function startMailpit(program: string, options: InboxOptions): Promise<Inbox> {
  const { folder, smtpPort, webPort, signal, onCrash } = options;
  const database = join(folder, 'mailpit.db');
  const isNew = !existsSync(database);
  const smtp = `127.0.0.1:${smtpPort}`;
  const daemon = await startDaemon({
    name: 'Mailpit',
    command: [program, `--database=${database}`, `--smtp=${smtp}`, `--listen=127.0.0.1:${webPort}`],
    // As variables, because an older Mailpit on the PATH would refuse a flag that it does not know.
    env: { MP_DISABLE_VERSION_CHECK: 'true', MP_SMTP_DISABLE_RDNS: 'true' },
    logFile: join(folder, 'mailpit.log'),
    isReady: async () => (await accepts(smtpPort)) && accepts(webPort),
    signal,
    onCrash,
  });

  const files = isNew ? mailFilesIn(folder) : [];
  if (files.length > 0) {
    await run(program, ['ingest', `--smtp-addr=${smtp}`, ...files], { signal }).catch((error: Error) =>
      console.error(`Mailpit could not take the earlier mails in ${folder}: ${error.message}`),
    );
  }
  return { stop: daemon.stop };
}
