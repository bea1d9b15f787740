import { readFileSync } from 'node:fs';
import express from 'express';
import { z } from 'zod';
import { accepts } from '../../shared/formats/accepts.ts';
import { commonConfig, list, url, wholeNumber } from '../../shared/lifecycle/config.ts';
import { mongoUrl } from '../../shared/storage/mongo.ts';

const DAY_MS = 86_400_000;
const TOKEN_SOURCES = ['SHIPPING_TOKEN', 'SHIPPING_TOKEN_FILE', 'SHIPPING_TOKEN_URL'] as const;
const CLIENT = ['SHIPPING_CLIENT_ID', 'SHIPPING_CLIENT_SECRET'] as const;
const GRANT = [...CLIENT, 'SHIPPING_TOKEN_SCOPE', 'SHIPPING_TOKEN_AUDIENCE'] as const;
const baseUrl = url('http', 'https').transform((text) => text.replace(/\/+$/, ''));
const isReadable = (path: string): boolean => accepts(readFileSync, path);
const expressTakes = (proxies: unknown): boolean => accepts((value) => express().set('trust proxy', value), proxies);

export const config = commonConfig
  .extend({
    MONGODB_URL: mongoUrl,
    REDIS_URL: url('redis', 'rediss'),
    CACHE_TTL_SECONDS: wholeNumber(1, 86_400).prefault('30'),
    SHIPPING_URL: baseUrl,
    SHIPPING_TOKEN: z
      .string()
      .regex(/^[!-~]+$/, 'must be the token alone, with no spaces')
      .optional(),
    SHIPPING_TOKEN_FILE: z.string().refine(isReadable, 'must be a file that can be read').optional(),
    SHIPPING_TOKEN_URL: url('https', 'http').optional(),
    SHIPPING_CLIENT_ID: z.string().optional(),
    SHIPPING_CLIENT_SECRET: z.string().optional(),
    SHIPPING_TOKEN_SCOPE: z.string().optional(),
    SHIPPING_TOKEN_AUDIENCE: z.string().optional(),
    SMTP_URL: list(url('smtp', 'smtps')),
    SMTP_TIMEOUT_MS: wholeNumber(100, 600_000).prefault('10000'),
    SMTP_MAX_CONNECTIONS: wholeNumber(1, 1000).prefault('16'),
    MAIL_FROM: z.string().includes('@', 'must be an email address').default('Waybill <tracking@waybill.example>'),
    PUBLIC_URL: baseUrl.optional(),
    RETRY_DELAYS_MS: list(wholeNumber(1, DAY_MS)).prefault('1000,5000,30000,300000'),
    TRUSTED_PROXIES: z
      .string()
      .transform((text) => (/^\d+$/.test(text) ? Number(text) : text.toLowerCase().split(/\s*,\s*/)))
      .refine(expressTakes, 'must be a number of hops, or addresses and subnets with commas between them')
      .optional(),
  })
  .superRefine((values, context) => {
    if (context.issues.some(({ path }) => path?.[0] === 'SHIPPING_TOKEN_URL')) return;
    const refuse = (name: string, message: string): void => context.addIssue({ code: 'custom', path: [name], message });
    const [source, another] = TOKEN_SOURCES.filter((name) => values[name]);
    if (source && another) refuse(source, `and ${another} must not both be set`);

    if (values.SHIPPING_TOKEN_URL) {
      for (const name of CLIENT) if (!values[name]) refuse(name, 'must be set with SHIPPING_TOKEN_URL');
    } else {
      for (const name of GRANT) if (values[name]) refuse(name, 'must be set only with SHIPPING_TOKEN_URL');
    }
  });

export type Config = z.infer<typeof config>;
