// Two instances of each service, with a mail server and an OTLP endpoint, and a record of every process that ran.
import { text } from 'node:stream/consumers';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';
import { until } from '../../shared/testing/until.ts';
import { logReader, type Witness } from './log-reader.ts';
import { startMailServer } from './mail-server.ts';
import { answerRecipient } from './receivers.ts';
import { startRecorder } from './recorder.ts';
import { type Env, service, WAYBILL } from './service.ts';
import { memoryOf } from './usage.ts';
import { SOURCE } from './webhooks.ts';

const SAMPLE_MS = 1000;
/** As many as by default. Those add up to over five minutes, which a receiver that is never answered would use in full. */
export const RETRY_DELAYS_MS = [1000, 3000, 6000, 12_000];

export type Fleet = Awaited<ReturnType<typeof startFleet>>;

/** One process, from its start to its end. */
export interface Life {
  id: string;
  service: string;
  /** Its lines, but for the routine ones of requests and messages. */
  output: string[];
  /** When the last of its spans that have arrived ended. */
  sentUpToMs: number;
  /** By its own metric. */
  droppedSpans: number;
  /** It logged that it stopped before all its telemetry was sent. */
  isUnflushed?: boolean;
  memory: { timeMs: number; mib: number }[];
  endedBy?: NodeJS.Signals;
  signalledAt?: number;
  endedAt?: number;
  exitCode?: number | null;
}

/** `urls` are the ways to the servers, and `mongo` gives the URL of one database. */
export async function startFleet(urls: { mongo(database: string): string; rabbitmq: string; redis: string }) {
  const proxyTo = ({ port }: { port: number }) => startProxy({ host: '127.0.0.1', port });
  const recorder = await startRecorder();
  const mails: { note?: string; messageId: string }[] = [];
  const smtp = await startMailServer({
    noDelay: true,
    // To parse each mail in full would take much of the CPU that the services need.
    async onData(stream, _session, done) {
      const raw = await text(stream).catch(done);
      if (!raw) return;
      const [note, messageId] = [/^Note: (\S+)/m, /^Message-ID:\s*(\S+)/im].map((field) => field.exec(raw)?.[1]);
      // A clone, because a part of a string would keep the whole mail in memory.
      mails.push(structuredClone({ note, messageId }));
      done();
    },
  });
  smtp.onRecipient = answerRecipient;
  const [toOtlp, toSmtp] = [await proxyTo(recorder), await proxyTo(smtp)];
  const lives: Life[] = [];
  const witnesses: Witness[] = [];

  async function instance(kind: string, number: number, ownEnv: Env = {}) {
    const child = await service([WAYBILL, 'serve', kind], {
      AUTH: 'none',
      MONGODB_URL: urls.mongo(kind),
      RABBITMQ_URL: urls.rabbitmq,
      REDIS_URL: urls.redis,
      SMTP_URL: `smtp://127.0.0.1:${toSmtp.port}`,
      SMTP_TIMEOUT_MS: '3000',
      RETRY_DELAYS_MS: RETRY_DELAYS_MS.join(),
      TRUSTED_PROXIES: 'loopback',
      WEBHOOK_SOURCES: JSON.stringify([SOURCE]),
      OTEL_BSP_SCHEDULE_DELAY: '500',
      // Enough for several outages of the endpoint in a row, with one instance doing all the work.
      OTEL_BSP_MAX_QUEUE_SIZE: '131072',
      OTEL_METRIC_EXPORT_INTERVAL: '5000',
      // Logs are read from stdout, which a SIGKILL does not cut short.
      OTEL_LOGS_EXPORTER: 'none',
      ...ownEnv,
    });
    process.once('exit', () => child.stop('SIGKILL'));

    const self = {
      name: `${kind}-${number}`,
      url: child.url,
      port: child.port,
      life: undefined as Life | undefined,
      isReady: () => child.is('ready'),
      /** Waits only until it listens: a server may be down. */
      async start() {
        const id = `${self.name}.${lives.length + 1}`;
        const life: Life = { id, service: kind, output: [], sentUpToMs: 0, droppedSpans: 0, memory: [] };
        lives.push((self.life = life));
        child.output = { push: logReader(life, witnesses), slice: (from) => life.output.slice(from) };
        child.env.OTEL_EXPORTER_OTLP_ENDPOINT = `http://127.0.0.1:${toOtlp.port}${recorder.pathFor(life)}`;
        child.spawn();

        const { pid } = child.child;
        const sampler = setInterval(() => {
          const mib = memoryOf(pid)?.nowMiB;
          if (mib) life.memory.push({ timeMs: Date.now(), mib });
        }, SAMPLE_MS);
        void child.exited.then((exitCode) => {
          clearInterval(sampler);
          Object.assign(life, { exitCode, endedAt: Date.now() });
        });
        await until(`${id} listens`, () => life.endedAt || life.output.some((line) => /Listening/.test(line)), 60_000);
      },
      async stop(signal: NodeJS.Signals) {
        if (child.isRunning() && !self.life.endedBy)
          Object.assign(self.life, { endedBy: signal, signalledAt: Date.now() });
        await child.stop(signal);
      },
    };
    return self;
  }

  const shipping = [await instance('shipping', 1), await instance('shipping', 2)];
  // The first tracking instance asks the second shipping instance, so it sees that one's outages and outlives them.
  const toShipping = await proxyTo(shipping[1]);
  const tracking = [
    await instance('tracking', 1, { SHIPPING_URL: `http://127.0.0.1:${toShipping.port}` }),
    await instance('tracking', 2, { SHIPPING_URL: shipping[0].url }),
  ];
  const instances = [...shipping, ...tracking];
  const stop = (signal: NodeJS.Signals) => Promise.all(instances.map((one) => one.stop(signal)));
  await Promise.all(instances.map((one) => one.start()));
  await Promise.all(instances.map((one) => one.isReady()));

  return {
    shipping,
    tracking,
    lives,
    witnesses,
    mails,
    spans: recorder.spans,
    closeSpans: recorder.closeSpans,
    toSmtp,
    toOtlp,
    toShipping,
    stop,
    async [Symbol.asyncDispose]() {
      await stop('SIGKILL');
      await Promise.all([toSmtp, toOtlp, toShipping, smtp, recorder].map((one) => one.close()));
    },
  };
}
