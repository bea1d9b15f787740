// What `import … from 'waybill/mail'` gives.
export { type Mailer, MailFailed, MailWithdrawn, smtpMailer, type SmtpOptions } from './smtp.ts';
