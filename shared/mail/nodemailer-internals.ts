// The one file that relies on nodemailer's insides. Its `verify` stops after the login, so it passes a server that refuses
// our sender, and nothing else sends MAIL FROM without a receiver. So this reads a transport's settings, connects with
// them, and sends that command from a custom login method. If an upgrade moves any of that, `verify` takes over.
import { promisify } from 'node:util';
import type { NodemailerError, Transporter } from 'nodemailer';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import type { SMTPPoolOptions } from 'nodemailer/lib/smtp-pool';
import { within } from '../async/deadline.ts';
import { logger } from '../telemetry/log.ts';

const log = logger('mail');
let hasMoved = false;

/** Takes each step of a mail that comes before its receiver: connecting, TLS, the login and MAIL FROM. */
export async function probeSmtp(transport: Transporter, sender: string, timeoutMs: number): Promise<void> {
  const response = hasMoved ? undefined : await offerSender(transport, sender, timeoutMs);
  if (response?.startsWith('2')) return;
  const refusal = { code: 'EENVELOPE', command: 'MAIL FROM', response, responseCode: parseInt(response ?? '') };
  if (response) throw Object.assign(new Error('The sender was refused'), refusal);

  if (!hasMoved) log.warn('This version of nodemailer cannot probe MAIL FROM, so probes end after the login');
  hasMoved = true;
  await within(timeoutMs, 'The SMTP probe', transport.verify());
}

/** The server's reply to MAIL FROM, or nothing if nodemailer did not let us ask. */
async function offerSender(transport: Transporter, sender: string, timeoutMs: number): Promise<string | undefined> {
  const { options } = (transport.transporter ?? {}) as { options?: SMTPPoolOptions & { port?: number } };
  if (!options?.host) return undefined;
  const proxied = transport.getSocket && (await promisify(transport.getSocket)(options));
  let response: string | undefined;
  async function SENDER({ sendCommand }: SMTPConnection.CustomAuthenticationContext): Promise<void> {
    ({ response } = await sendCommand(`MAIL FROM:<${sender}>${/\P{ASCII}/u.test(sender) ? ' SMTPUTF8' : ''}`));
  }
  const connection = new SMTPConnection({ ...options, ...proxied, customAuth: { SENDER } });
  const login = promisify(connection.login).bind(connection);

  const takeSteps = async (): Promise<void> => {
    await promisify(connection.connect).call(connection);
    if (options.auth && (connection.allowsAuth || options.forceAuth))
      await login({ method: options.authMethod, ...options.auth });
    // Unless the server has hung up, an error here means that our method did not run.
    await login({ method: 'SENDER' }).catch((error: NodemailerError) => {
      if (error.code === 'ECONNECTION') throw error;
    });
    connection.quit();
  };
  const broken = new Promise((_, reject) => connection.on('error', reject));
  await within(timeoutMs, 'The SMTP probe', Promise.race([takeSteps(), broken])).finally(() => connection.close());
  return response;
}
