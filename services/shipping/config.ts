import { z } from 'zod';
import type { Digits } from '../../shared/contracts/shipment-number.ts';
import { choice, commonConfig, list, url } from '../../shared/lifecycle/config.ts';
import { mongoUrl } from '../../shared/storage/mongo.ts';
import { webhookSources } from './webhooks/sources.ts';

const word = z.string().regex(/^\S+$/, 'must have no spaces');

export const config = commonConfig
  .extend({
    MONGODB_URL: mongoUrl,
    SHIPMENT_NUMBER_DIGITS: choice('8', '13', '18')
      .transform((text) => Number(text) as Digits)
      .prefault('8'),
    WEBHOOK_SOURCES: webhookSources.prefault('[]'),
    // No default: a service is never open by accident.
    AUTH: choice('none', 'jwt'),
    JWT_JWKS_URL: url('https', 'http').optional(),
    JWT_ALGORITHMS: list(choice('RS256', 'RS384', 'RS512', 'PS256', 'ES256', 'ES384', 'EdDSA')).prefault('RS256,ES256'),
    JWT_SECRET: z.string().min(32, 'must have at least 32 characters').optional(),
    JWT_ISSUER: z.string().optional(),
    JWT_AUDIENCE: z.string().optional(),
    JWT_TENANT_CLAIM: word.default('tenant'),
    JWT_SCOPE_CLAIM: word.optional(),
    JWT_SCOPE_PREFIX: word.optional(),
  })
  .superRefine((values, context) => {
    if (values.AUTH !== 'jwt') return;
    const refuse = (name: string, message: string): void => context.addIssue({ code: 'custom', path: [name], message });
    if (!values.JWT_JWKS_URL === !values.JWT_SECRET)
      refuse('JWT_JWKS_URL', 'or JWT_SECRET, but not both, must be set with AUTH=jwt');
    if (!values.JWT_ISSUER) refuse('JWT_ISSUER', 'must be set with AUTH=jwt');
    if (!values.JWT_AUDIENCE) refuse('JWT_AUDIENCE', 'must be set with AUTH=jwt');
  });

export type Config = z.infer<typeof config>;
