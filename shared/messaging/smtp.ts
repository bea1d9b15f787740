/** @deprecated Use waybill/mail. */ export * from '../mail/smtp.ts';
