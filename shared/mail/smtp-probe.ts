// Takes each step of a mail that comes before its receiver: connecting, TLS, the login and MAIL FROM.
import { promisify } from 'node:util';
import type { Transporter } from 'nodemailer';
import MimeNode from 'nodemailer/lib/mime-node';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { within } from '../async/deadline.ts';

type PoolSettings = SMTPConnection.Options & {
  port?: number;
  auth?: SMTPConnection.Credentials;
  forceAuth?: boolean;
  authMethod?: string;
};

/** nodemailer's own `verify` stops after the login, so it would pass a server that refuses our sender. */
export async function probeSmtp(transport: Transporter, from: string, timeoutMs: number): Promise<void> {
  const { options } = transport.transporter as unknown as { options: PoolSettings };
  const proxied = transport.getSocket && (await promisify(transport.getSocket)(options));
  const sender = new MimeNode().setEnvelope({ from }).getEnvelope().from || '';
  let response = '';
  // A login method of one's own is the only way that nodemailer offers to send a single command.
  async function offerSender({ sendCommand }: SMTPConnection.CustomAuthenticationContext): Promise<void> {
    ({ response } = await sendCommand(`MAIL FROM:<${sender}>${/\P{ASCII}/u.test(sender) ? ' SMTPUTF8' : ''}`));
  }
  const connection = new SMTPConnection({ ...options, ...proxied, customAuth: { SENDER: offerSender } });
  const login = promisify(connection.login).bind(connection);

  async function takeSteps(): Promise<void> {
    await promisify(connection.connect).call(connection);
    if (options.auth && (connection.allowsAuth || options.forceAuth))
      await login({ method: options.authMethod, ...options.auth });
    await login({ method: 'SENDER' });
    connection.quit();
    const refusal = { code: 'EENVELOPE', command: 'MAIL FROM', response, responseCode: parseInt(response) };
    if (!response.startsWith('2')) throw Object.assign(new Error('The sender was refused'), refusal);
  }
  const broken = new Promise((_, reject) => connection.on('error', reject));
  await within(timeoutMs, 'The SMTP probe', Promise.race([takeSteps(), broken])).finally(() => connection.close());
}
