import { PRIVATE_FIELDS } from '../../shared/contracts/shipment.ts';
import { runService } from '../../shared/lifecycle/run-service.ts';
import { SingleFlight } from '../../shared/async/single-flight.ts';
import { smtpMailer } from '../../shared/mail/index.ts';
import { Broker } from '../../shared/messaging/broker.ts';
import { connectMongo } from '../../shared/storage/mongo.ts';
import { config } from './config.ts';
import { consumers } from './consumers.ts';
import type { Deps } from './deps.ts';
import { GuessLimit } from './http/guess-limit.ts';
import { Hangs } from './mail/hangs.ts';
import { INDEXES, MailLedger } from './mail/mail-ledger.ts';
import { routes } from './http/routes.ts';
import { shippingClient } from './shipping-client/shipping-client.ts';
import { trackingCache } from './store/tracking-cache.ts';
import { TrackingStore } from './store/tracking-store.ts';

const PORT = 3002;
const about = {
  title: 'Waybill tracking',
  license: { name: 'MIT', identifier: 'MIT' },
  description: `Tells anyone who has a shipment's number where it is. The same is a web page at /track/{number}.

A number can be guessed, so no reply holds the street, zip, email, order id or products. The location and note of an
update are public. A number may have spaces or hyphens.`,
};

await runService({
  name: 'tracking',
  port: PORT,
  config,
  privateFields: PRIVATE_FIELDS,
  start(settings, use) {
    const database = use(connectMongo(settings.MONGODB_URL, INDEXES));
    const { SMTP_URL: urls, MAIL_FROM: from, SMTP_TIMEOUT_MS: timeoutMs, SMTP_MAX_CONNECTIONS } = settings;
    const deps: Deps = {
      trackings: new TrackingStore(database),
      cache: use(trackingCache(settings.REDIS_URL, settings.CACHE_TTL_SECONDS)),
      shipping: use(shippingClient(settings)),
      misses: new SingleFlight(),
      guesses: new GuessLimit(),
      ledger: new MailLedger(database),
      hangs: new Hangs(timeoutMs),
      mailer: use(smtpMailer({ urls, from, timeoutMs, maxConnections: SMTP_MAX_CONNECTIONS })),
      publicUrl: settings.PUBLIC_URL ?? `http://localhost:${settings.PORT ?? PORT}`,
    };

    const broker = use(new Broker(settings.RABBITMQ_URL));
    for (const consumer of consumers(deps, broker, settings.RETRY_DELAYS_MS)) use(consumer);

    return { ...about, routes: routes(deps), trustedProxies: settings.TRUSTED_PROXIES };
  },
});
