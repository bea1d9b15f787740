import type { SingleFlight } from '../../shared/async/single-flight.ts';
import type { Mailer } from '../../shared/mail/index.ts';
import type { GuessLimit } from './http/guess-limit.ts';
import type { Hangs } from './mail/hangs.ts';
import type { MailLedger } from './mail/mail-ledger.ts';
import type { ShippingClient } from './shipping-client/shipping-client.ts';
import type { Rendered, TrackingCache } from './store/tracking-cache.ts';
import type { TrackingStore } from './store/tracking-store.ts';

/** What `main` gives the use cases. */
export interface Deps {
  trackings: TrackingStore;
  cache: TrackingCache;
  shipping: ShippingClient;
  misses: SingleFlight<Rendered | undefined>;
  guesses: GuessLimit;
  ledger: MailLedger;
  hangs: Hangs;
  mailer: Mailer;
  publicUrl: string;
}
