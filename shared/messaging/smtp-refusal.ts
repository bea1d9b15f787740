/** @deprecated Use waybill/mail. */ export * from '../mail/smtp-refusal.ts';
