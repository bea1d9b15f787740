// The inbox for a machine that cannot get Mailpit. Each mail is a file, and the pages only list and show them.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { listen } from '../../../shared/testing/listen.ts';
import { mailFilesIn } from '../mail-files.ts';
import type { Inbox, InboxOptions } from '../servers/server.ts';
import { loadLibraries } from './libraries.ts';
import { inboxPages, type Mail } from './pages.ts';

const MOST_MAILS = 500;

export async function startBasicInbox({ folder, smtpPort, webPort, signal }: InboxOptions): Promise<Inbox> {
  const { SMTPServer, simpleParser } = await loadLibraries(signal);
  /** The newest first. */
  const mails: Mail[] = [];
  const fileOf = (id: string): string => join(folder, `${id}.eml`);

  async function add(id: string, source: Buffer): Promise<void> {
    mails.unshift({ id, source, parsed: await simpleParser(source) });
    for (const old of mails.splice(MOST_MAILS)) await rm(fileOf(old.id), { force: true });
  }

  async function receive(source: Buffer): Promise<void> {
    const id = randomUUID();
    await add(id, source);
    await writeFile(fileOf(id), source);
  }

  for (const file of mailFilesIn(folder)) await add(basename(file, '.eml'), await readFile(file));

  const web = await listen(inboxPages(mails), webPort);
  const smtp = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 100,
    onData: (stream, _session, done) =>
      void buffer(stream)
        .then(receive)
        .then(() => done(), done),
  });
  // Without a listener, one broken connection would end the whole stack.
  smtp.on('error', (error) => console.error(`The inbox lost a connection: ${error.message}`));
  await once(smtp.listen(smtpPort, '127.0.0.1'), 'listening');

  return {
    async stop() {
      await web.close();
      await new Promise<void>((resolve) => smtp.close(resolve));
    },
  };
}
