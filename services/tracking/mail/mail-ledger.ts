// Which of a shipment's mails were sent, and which instance may send the next. There is one document a shipment.
import { randomUUID } from 'node:crypto';
import { ExponentialBackoff, handleAll, retry } from 'cockatiel';
import type { Filter, IndexDescription } from 'mongodb';
import type { ShipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import type { Documents } from '../../../shared/storage/documents.ts';
import type { Database } from '../../../shared/storage/mongo.ts';
import { detached } from '../../../shared/telemetry/ambient.ts';
import { logger } from '../../../shared/telemetry/log.ts';

const log = logger('mail');
/** A crashed instance's claim ends by itself after this long. A live instance renews it. */
const CLAIM_MS = 8000;
const RENEW_MS = 2000;
const KEEP_SECONDS = 30 * 86_400;
const untilWritten = retry(handleAll, { backoff: new ExponentialBackoff({ maxDelay: 2000 }) });

interface MailsDocument {
  _id: ShipmentNumber;
  formatVersion: 1;
  /** The versions whose mail was sent. */
  sent: number[];
  /** When the newest of those changes was made. */
  latestAt?: string;
  claim?: { owner: string; until: Date };
  /** The document expires 30 days after this. A tombstone has none, and stays. */
  touchedAt?: Date;
  erased?: true;
}

/** The change that a mail tells of. */
export interface Change {
  number: ShipmentNumber;
  version: number;
  occurredAt: string;
}

export type Refusal = 'sent' | 'overtaken' | 'erased' | 'lost' | 'busy';

export const INDEXES: Record<string, IndexDescription[]> = {
  mails: [{ name: 'expiry', key: { touchedAt: 1 }, expireAfterSeconds: KEEP_SECONDS }],
};

export class MailLedger {
  readonly #mails: Documents<MailsDocument>;
  readonly #owner = randomUUID();
  /** The shipments whose mail this instance is at, and when its claim on each ends, by `performance.now()`. */
  readonly #sending = new Map<ShipmentNumber, number>();

  constructor(database: Database) {
    this.#mails = database.collection('mails');
  }

  /** Runs `send` under a claim, and records the mail if it went. Otherwise it tells why the mail may not go. */
  async sendOnce(
    change: Change,
    shippingHasIt: () => Promise<boolean | undefined>,
    send: (isStillOurs: () => boolean) => Promise<void>,
  ): Promise<Refusal | undefined> {
    // Before the claim is written, so that an erasure finds it here even if both reach MongoDB together.
    this.#sending.set(change.number, performance.now() + CLAIM_MS);
    try {
      return (await this.#claim(change, shippingHasIt)) ?? (await this.#whileClaimed(change, send));
    } finally {
      this.#sending.delete(change.number);
    }
  }

  /**
   * If the change is newer than the sent mails by version but not by time, or the reverse, `shippingHasIt` decides.
   * It gives undefined if shipping does not know the shipment.
   */
  async #claim(change: Change, shippingHasIt: () => Promise<boolean | undefined>): Promise<Refusal | undefined> {
    const { number: _id, version, occurredAt } = change;
    const isNewest = { sent: { $not: { $elemMatch: { $gte: version } } }, latestAt: { $not: { $gt: occurredAt } } };
    const isClaimed = await this.#mails.updateOrCreate(
      { _id, erased: { $exists: false }, ...isNewest, $or: this.#claimable() },
      {
        $set: { claim: this.#freshClaim(), touchedAt: this.#mails.now() },
        $setOnInsert: { formatVersion: 1, sent: [] },
      },
    );
    if (isClaimed) return undefined;

    const { sent = [], latestAt, touchedAt, erased } = (await this.#mails.get(_id)) ?? {};
    if (erased) return 'erased';
    const isBehind = sent.some((other) => other >= version);
    // A higher version has a later time, unless shipping was restored from a backup and is reusing versions.
    const disagrees = isBehind
      ? occurredAt > (latestAt ?? touchedAt?.toISOString() ?? '')
      : occurredAt < (latestAt ?? '');
    if (!disagrees && !isBehind) return 'busy';
    if (!disagrees) return sent.includes(version) ? 'sent' : 'overtaken';

    const isReal = await shippingHasIt();
    if (isReal === false) return 'lost';
    await this.#mails.updateIf(
      { _id, latestAt: latestAt ?? { $exists: false } },
      { $set: { latestAt: occurredAt }, ...(isReal && { $pull: { sent: { $gte: version } } }) },
    );
    return this.#claim(change, shippingHasIt);
  }

  async #whileClaimed(change: Change, send: (isStillOurs: () => boolean) => Promise<void>): Promise<undefined> {
    const { number } = change;
    const ours = { _id: number, 'claim.owner': this.#owner };
    const renew = async (): Promise<void> => {
      const endsAt = performance.now() + CLAIM_MS;
      const isOurs = await this.#mails.updateIf(ours, { $set: { claim: this.#freshClaim() } });
      if (this.#sending.has(number)) this.#sending.set(number, isOurs ? endsAt : 0);
    };
    const timer = detached(() => setInterval(() => renew().catch(letClaimExpire), RENEW_MS));
    try {
      await send(() => performance.now() < (this.#sending.get(number) ?? 0));
    } catch (error) {
      await this.#mails.updateIf(ours, { $unset: { claim: 1 } }).catch(letClaimExpire);
      throw error;
    } finally {
      clearInterval(timer);
    }

    const record = { $addToSet: { sent: change.version }, $max: { latestAt: change.occurredAt } };
    // A restore may have taken the document away meanwhile.
    const $setOnInsert = { formatVersion: 1, touchedAt: this.#mails.now() } as const;
    // An outage is waited out here, because to hand the message back now would send the mail a second time.
    await untilWritten.execute(async () => {
      const wasOurs = await this.#mails.updateOrCreate(ours, { ...record, $setOnInsert, $unset: { claim: 1 } });
      if (!wasOurs) await this.#mails.updateIf({ _id: number }, record);
    });
  }

  /** This also stops a mail that has not been handed over. Another instance notices when it next renews its claim. */
  async erase(number: ShipmentNumber): Promise<void> {
    await this.#mails.updateOrCreate(
      { _id: number },
      { $set: { formatVersion: 1, erased: true, sent: [] }, $unset: { touchedAt: 1, latestAt: 1, claim: 1 } },
    );
    this.#sending.delete(number);
  }

  /** Matches our own claim, a missing or expired one, and one that ends so far ahead that a wrong clock must have set it. */
  #claimable(): Filter<MailsDocument>[] {
    const ended = [{ $not: { $gt: this.#inClaims(0) } }, { $gt: this.#inClaims(2) }];
    return [{ 'claim.owner': this.#owner }, ...ended.map((until) => ({ 'claim.until': until }))];
  }

  #freshClaim(): MailsDocument['claim'] {
    return { owner: this.#owner, until: this.#inClaims(1) };
  }

  #inClaims(count: number): Date {
    return new Date(this.#mails.now().getTime() + count * CLAIM_MS);
  }
}

function letClaimExpire(error: unknown): void {
  log.debug('A claim was left to expire: {Error}', { Error: error });
}
