// A system with a source of each kind for each adapter.
import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { DEMO_SOURCE } from '../../tools/stack/demo-source.ts';
import { prepareSystem } from '../support/system.ts';
import { traceOf } from '../support/traces.ts';
import { easypost, standard } from './carriers.ts';

export const [OLD_SECRET, WRONG_SECRET] = ['the secret before', 'a guess'].map((text) => `whsec_${btoa(text)}`);
const SOURCES = [standard, easypost].flatMap(({ source }) => [
  { ...source, secrets: [OLD_SECRET, ...source.secrets] },
  { ...source, name: `${source.name}-acme`, tenant: 'acme' },
  { ...source, name: `${source.name}-other`, acceptTestEvents: true },
]);
const DEMO = { name: DEMO_SOURCE.name, adapter: 'standard', secrets: [DEMO_SOURCE.secret] };

/** No service is started, so that each file starts only those that it needs. */
export async function prepareWebhooks() {
  const system = await prepareSystem({ WEBHOOK_SOURCES: JSON.stringify([...SOURCES, DEMO]) });
  return Object.assign(system, {
    parcel: async (code = randomUUID()) => ({ code, ...(await system.create({ trackingCode: code })) }),
    historyOf: async ({ number }) => (await system.shipments.findOne({ _id: number })).history,
    /** Expects these attributes on the request's span and on its last log line. */
    async toExplain(response, attributes) {
      const trace = traceOf(system, response);
      expect((await trace.span('POST')).attributes).toMatchObject(attributes);
      await expect
        .poll(() => trace.logs().find(({ body }) => body.includes('a webhook from'))?.attributes)
        .toMatchObject(attributes);
    },
  });
}
