import { hash } from 'node:crypto';
import type { Request } from 'express';
import { z } from 'zod';
import { DeadlineError } from '../../../shared/async/deadline.ts';
import { Unavailable } from '../../../shared/health/dependency.ts';
import { jsonIn, readBytes } from '../../../shared/http/json-body.ts';
import { refused } from '../../../shared/http/problem.ts';
import { json } from '../../../shared/http/reply.ts';
import { type Route, route } from '../../../shared/http/route.ts';
import { fail, type FailureKind, ok, type Result } from '../../../shared/result.ts';
import { annotate } from '../../../shared/telemetry/ambient.ts';
import { counter } from '../../../shared/telemetry/instruments.ts';
import { logger } from '../../../shared/telemetry/log.ts';
import type { Deps } from '../deps.ts';
import { because, type Outcome, OUTCOMES, recordScan } from '../record-scan.ts';
import { ADAPTERS, type Source } from './sources.ts';
import { scanEvent } from './standard.ts';

const log = logger('webhooks');
const BAD_SIGNATURE = fail('unauthenticated', 'The signature is missing or wrong, or its time is over 5 minutes off.');
const REFUSALS: Partial<Record<FailureKind, string>> = { unauthenticated: 'bad-signature', unavailable: 'unavailable' };

export function webhookRoute(deps: Deps, sources: Source[]): Route {
  const labelsOf = (source: Source, outcome: string): Record<string, string> => ({
    'waybill.webhook.source': source.name,
    'waybill.webhook.outcome': outcome,
  });
  const outcomes = [...OUTCOMES, ...Object.values(REFUSALS), 'unreadable'];
  const webhooks = counter(
    'waybill.webhooks',
    '{webhook}',
    sources.flatMap((source) => outcomes.map((outcome) => labelsOf(source, outcome))),
  );

  function report(source: Source, outcome: string, isRefused: boolean): void {
    annotate({}, labelsOf(source, outcome));
    webhooks.add(1, labelsOf(source, outcome));
    const facts = { Source: source.name, Outcome: outcome };
    if (isRefused) log.warn('Refused a webhook from {Source}: {Outcome}', facts);
    else log.info('Took a webhook from {Source}: {Outcome}', facts);
  }

  return route({
    method: 'post',
    path: '/api/webhooks/:source',
    trustCallerTrace: 'if-sampled',
    params: { source: z.string().meta({ description: 'A name from WEBHOOK_SOURCES.', examples: ['demo'] }) },
    operation: {
      id: 'takeWebhook',
      summary: "Take a carrier's signed scan. This page cannot sign one: docs/webhooks.md has a script",
      unreadBody: z.union([
        scanEvent.describe('For the standard adapter.'),
        z.looseObject({}).describe("A carrier's own format."),
      ]),
      success: {
        status: 200,
        description: 'Taken. The carrier need not repeat it.',
        schema: z.object({ outcome: z.enum(OUTCOMES) }),
      },
      failures: { unauthenticated: BAD_SIGNATURE.detail, 'not-found': 'No source has this name.' },
    },
    async handle({ request }) {
      const source = sources.find(({ name }) => name === request.params.source);
      if (!source) return refused(fail('not-found', 'There is no such webhook source.'));
      const result = await receive(deps, source, request).catch((error: unknown) => {
        if (error instanceof Unavailable || error instanceof DeadlineError) report(source, 'unavailable', true);
        throw error;
      });
      report(source, result.ok ? result.value : (REFUSALS[result.kind] ?? 'unreadable'), !result.ok);
      return result.ok ? json(200, { outcome: result.value }) : result;
    },
  });
}

async function receive(deps: Deps, source: Source, request: Request): Promise<Result<Outcome>> {
  const adapter = ADAPTERS[source.adapter];
  const { headers } = request;
  if (![adapter.signatureHeader].flat().some((name) => headers[name])) return because('missing-header', BAD_SIGNATURE);
  const bytes = await readBytes(request);
  if (!bytes.ok) return because(bytes.kind, bytes);
  if (!source.secrets.some((secret) => adapter.isSigned(secret, bytes.value, headers))) {
    return because(adapter.whyUnsigned?.(headers) ?? 'wrong-signature', BAD_SIGNATURE);
  }
  annotate({ 'tenant.id': source.tenant });

  const body = jsonIn(bytes.value, request);
  const read = body.ok ? adapter.read(body.value, headers) : body;
  // Carriers do not expect a 415, so an unsupported charset or encoding gets 400 like any other bad body.
  if (!read.ok) return refused(because(read.kind, read.kind === 'unsupported' ? { ...read, kind: 'invalid' } : read));
  if (!read.value) return because('other-event', ok('ignored'));
  const { number, trackingCode } = read.value.parcel;
  if (number) annotate({ 'shipment.number': number });
  if (trackingCode) annotate({ 'shipment.tracking_code': trackingCode });
  if (read.value.isTest && !source.acceptTestEvents) return because('test-event', ok('ignored'));
  // Two sources may use the same ids, and an id may be of any length.
  const webhookId = hash('sha256', `${source.tenant}\n${source.name}\n${read.value.webhookId}`, 'base64url');
  return recordScan(deps, source.tenant, { ...read.value, webhookId });
}
