import type { ShipmentEvent } from '../../shared/contracts/events.ts';
import { MailFailed, MailWithdrawn } from '../../shared/mail/smtp.ts';
import { DONE, type Verdict } from '../../shared/messaging/verdict.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import { shippingHas, wasErased } from './mail/ask-shipping.ts';
import { statusMail } from './mail/status-mail.ts';

const log = logger('mail');
/** After the consumer's own pause. */
const TRY_AGAIN: Verdict = { kind: 'wait', async until() {} };
const REASONS = {
  quiet: 'the status and the place are as before',
  sent: 'it was sent before',
  overtaken: 'a newer mail has overtaken it',
  erased: 'the shipment was erased',
  lost: 'shipping no longer has this change',
};

/** `connectedAt` is when the consumer last connected to its queue. */
export async function sendMail(
  { ledger, hangs, mailer, shipping, publicUrl }: Deps,
  event: ShipmentEvent<'shipment.status-updated'>,
  connectedAt: number,
): Promise<Verdict> {
  const { number, status, notify } = event.data;
  const facts = { ShipmentNumber: number, NewState: status };
  function skip(reason: keyof typeof REASONS): Verdict {
    const Reason = REASONS[reason];
    log.info('Skipped the {NewState} mail of shipment {ShipmentNumber}: {Reason}', { ...facts, Reason });
    return DONE;
  }

  if (notify === false) return skip('quiet');
  if (await wasErased(shipping, event.data, connectedAt)) return skip('erased');

  try {
    const shippingHasIt = (): Promise<boolean | undefined> => shippingHas(shipping, event.data);
    const refusal = await ledger.sendOnce(event.data, shippingHasIt, (isStillOurs) =>
      hangs.unlessBehindOne(event.data, () => mailer.send(statusMail(event, publicUrl), isStillOurs)),
    );
    if (refusal) return refusal === 'busy' ? TRY_AGAIN : skip(refusal);
  } catch (error) {
    if (error instanceof MailWithdrawn) return TRY_AGAIN;
    if (error instanceof MailFailed) return { kind: error.isPermanent ? 'dead' : 'retry', error };
    throw error;
  }
  log.info('Sent the {NewState} mail of shipment {ShipmentNumber}', facts);
  return DONE;
}
