// What `import … from 'waybill/mail'` gives.
export { MailWithdrawn } from './smtp-pool.ts';
export { MailFailed } from './smtp-server.ts';
export { type Mailer, smtpMailer, type SmtpOptions } from './smtp.ts';
