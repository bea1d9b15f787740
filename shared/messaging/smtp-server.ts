/** @deprecated Use waybill/mail. */ export * from '../mail/smtp-server.ts';
