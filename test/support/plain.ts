// Servers for examples/plain/, and what its runner should print.
import { randomUUID } from 'node:crypto';
import { MongoClient } from 'mongodb';
import { expect } from 'vitest';
import { expectTrace } from '../../shared/testing/expect-trace.ts';
import { startInspector } from '../../tools/inspector/inspector.ts';
import { startMailServer } from './mail-server.ts';
import { createVhost, servers } from './servers.ts';

export async function preparePlain() {
  const name = `plain-${randomUUID().slice(0, 8)}`;
  const vhost = await createVhost();
  const inspector = await startInspector();
  const smtp = await startMailServer();
  const mongo = new MongoClient(servers.mongoUrl, { directConnection: true });
  return {
    smtp,
    db: mongo.db(name),
    store: inspector.store,
    env: {
      MONGODB_URL: `${servers.mongoUrl}/${name}?directConnection=true`,
      RABBITMQ_URL: vhost.url,
      REDIS_URL: servers.redisUrl,
      SMTP_URL: `smtp://127.0.0.1:${smtp.port}`,
      OTEL_EXPORTER_OTLP_ENDPOINT: inspector.otlpUrl,
      TRACES_URL: inspector.url,
    },
    trace: (id) => expectTrace(inspector.store, id, { timeoutMs: 30_000 }),

    /** The runner printed exactly these traces, each with its link, and the back end has their spans and lines. */
    async expectPrinted(output: string, expected: string[]) {
      const ids = [...output.matchAll(new RegExp(`^${inspector.url}/trace/(\\w+)$`, 'gm'))].map(([, id]) => id);
      expect(ids).toHaveLength(expected.length);
      for (const [index, text] of expected.entries()) {
        const rows = text.split('\n').filter((row) => row.trim());
        const lines = rows.filter((row) => row.includes('·')).map((row) => row.split('· ')[1]);
        const spans = rows.filter((row) => !row.includes('·'));
        await this.trace(ids[index]).toHaveShape(spans.join('\n'));
        await this.trace(ids[index]).toHaveLogs(...lines);
        for (const span of spans) expect(output).toContain(span.trim());
        for (const line of lines) expect(output).toContain(`· ${line.split(' ').slice(2).join(' ')}`);
      }
      expect(output).toMatch(/\nWhat this step still gets wrong:\n(.+\n)+$/);
    },

    async [Symbol.asyncDispose]() {
      await Promise.all([inspector.close(), smtp.close(), vhost.remove(), mongo.db(name).dropDatabase()]);
      await mongo.close();
    },
  };
}

const CREATE = `
  shipping  POST /api/shipments
    shipping  middleware - jsonParser
    shipping  request handler
      · shipping info Created a shipment
      shipping  find plain_shipments
      shipping  insert plain_shipments
      shipping  publish plain.shipments
        tracking  plain.tracking process
          · tracking info Tracked a shipment
          tracking  update plain_trackings
          tracking  find plain_trackings
          tracking  set`;

const UPDATE = `
  shipping  POST /api/shipments/update-status/:number
    shipping  middleware - jsonParser
    shipping  request handler
      · shipping info Updated a shipment
      shipping  find plain_shipments
      shipping  findAndModify $cmd
      shipping  publish plain.shipments
        tracking  plain.tracking process
          · tracking info Tracked a shipment
          tracking  update plain_trackings
          tracking  find plain_trackings
          tracking  set
          tracking  smtp send
            · tracking info Sent a mail`;

const CACHED_LOOK_UP = `
  tracking  GET /api/tracking/:number
    tracking  request handler
      · tracking info Looked up a shipment
      tracking  get`;

const UNKNOWN_LOOK_UP = `${CACHED_LOOK_UP}
      tracking  find plain_trackings
      tracking  GET ✗
        shipping  GET /api/shipments/:number
          shipping  middleware - jsonParser
          shipping  request handler
            · shipping info Looked for a shipment
            shipping  find plain_shipments`;

const OUTBOX = [
  `
  outbox  request that stores only the event
    · outbox info Stored a shipment and its event
    outbox  insert plain_outbox_shipments`,
  `
  outbox  publish <default>
    outbox  plain.outbox process
      · outbox info Received the event`,
  `
  outbox  request that stores the context too
    · outbox info Stored a shipment and its event
    outbox  insert plain_outbox_shipments
    outbox  publish <default>
      outbox  plain.outbox process
        · outbox info Received the event
    outbox  update plain_outbox_shipments`,
];

const RETRY = `
  retry  request
    · retry info Asked for a mail
    · retry info Asked for a mail
    retry  publish <default>
      retry  plain.mail process ✗
        · retry warn Failed, and will try again
        retry  publish <default>
          retry  plain.mail process
            · retry info Sent the mail
    retry  publish <default>
      retry  plain.mail process ✗
        · retry warn Failed, and will try again
        retry  publish <default>
          retry  plain.mail process ✗
            · retry warn Failed, and will try again
            retry  publish <default>
              retry  plain.mail process ✗
                · retry error Gave up, and made a dead letter
                retry  publish <default>`;

export const STEPS = { 1: [CREATE, UPDATE, CACHED_LOOK_UP, UNKNOWN_LOOK_UP], 2: OUTBOX, 3: [RETRY] };
