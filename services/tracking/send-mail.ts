import { within } from '../../shared/async/deadline.ts';
import type { ShipmentEvent } from '../../shared/contracts/events.ts';
import { MailFailed, MailWithdrawn } from '../../shared/mail/index.ts';
import { DONE, type Verdict } from '../../shared/messaging/verdict.ts';
import { logger } from '../../shared/telemetry/log.ts';
import type { Deps } from './deps.ts';
import { statusMail } from './mail/status-mail.ts';

const log = logger('mail');
const LATE_MS = 30_000;
const PROMPT_MS = 1000;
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
  const { number, version, occurredAt, status, notify } = event.data;
  const facts = { ShipmentNumber: number, NewState: status };
  function skip(reason: keyof typeof REASONS): Verdict {
    const Reason = REASONS[reason];
    log.info('Skipped the {NewState} mail of shipment {ShipmentNumber}: {Reason}', { ...facts, Reason });
    return DONE;
  }
  async function shippingHasIt(): Promise<boolean | undefined> {
    const shipment = await shipping.get(number);
    if (shipment === 'erased') return false;
    return shipment?.history.some((entry) => entry.version === version && entry.occurredAt === occurredAt);
  }

  if (notify === false) return skip('quiet');
  // A mail that has waited may be ahead of its shipment's erasure. With no prompt answer, the ledger decides.
  if (Date.parse(occurredAt) < Math.max(connectedAt, Date.now() - LATE_MS)) {
    const [answer] = await Promise.allSettled([within(PROMPT_MS, 'Shipping', shipping.get(number))]);
    if (answer.status === 'fulfilled' && answer.value === 'erased') return skip('erased');
  }

  try {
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
