import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { startBasicInbox } from './basic-inbox/inbox.ts';
import { freePort, portOf } from './ports.ts';
import { findMailpit, startMailpit } from './servers/mailpit.ts';
import type { Inbox, InboxOptions } from './servers/server.ts';
import { startProxy, type TcpProxy } from './tcp-proxy.ts';

export interface Mailbox {
  /** The way in for SMTP. */
  proxy: TcpProxy;
  /** Answers each recipient with this SMTP code, or takes mail again when there is none. */
  refuseWith(code?: number): void;
  close(): Promise<void>;
}

/** Mailpit, as in Compose, wherever it can be had. */
async function startInbox(options: InboxOptions): Promise<Inbox> {
  await mkdir(options.folder, { recursive: true });
  const mailpit = await findMailpit(options.signal).catch((error: Error) => {
    options.signal?.throwIfAborted();
    console.error(`Starting a basic inbox in place of Mailpit. ${error.message}`);
  });
  return mailpit ? startMailpit(mailpit, options) : startBasicInbox(options);
}

/** A mail inbox with a web page. A second, minimal SMTP server refuses mail for the demo, whichever inbox it is. */
export async function startMailbox(options: Omit<InboxOptions, 'smtpPort'>): Promise<Mailbox> {
  const smtp = await freePort();
  const ip = '127.0.0.1';
  const inbox = await startInbox({ ...options, smtpPort: smtp });

  let refusal: number | undefined;
  const refuser = createServer((socket) => {
    socket.write('220 localhost\r\n');
    createInterface({ input: socket, crlfDelay: Infinity })
      .on('error', () => socket.destroy())
      .on('line', (line) => socket.write(/^RCPT/i.test(line) ? `${refusal} Refused for a demo\r\n` : '250 OK\r\n'));
  });
  await once(refuser.listen(0, ip), 'listening');

  const target = { host: ip, port: smtp };
  const proxy = await startProxy(target);
  return {
    proxy,
    refuseWith(code) {
      const port = code ? portOf(refuser) : smtp;
      // A pooled connection would go on talking to the other server.
      if (port !== target.port) proxy.cut();
      target.port = port;
      refusal = code;
    },
    async close() {
      await proxy.close();
      refuser.close();
      await inbox.stop();
    },
  };
}
