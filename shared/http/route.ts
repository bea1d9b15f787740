// A route is declared once. The same declaration validates its requests and describes it in the OpenAPI document.
import type { Request } from 'express';
import type { z } from 'zod';
import { type Failure, type FailureKind, ok, type Result } from '../result.ts';
import { validate } from './input.ts';
import { readJson } from './json-body.ts';
import { refused } from './problem.ts';
import type { Reply } from './reply.ts';

/** Decides who is calling, before anything of the request is read. */
export interface Guard<Caller> {
  /** The scopes of which a token needs one. None if the route is open. */
  scopes: string[];
  check(request: Request): Promise<Result<Caller>>;
}

interface Declaration<Caller, Query, Body> {
  method: 'get' | 'post' | 'put' | 'patch' | 'delete';
  path: string;
  /** For the OpenAPI document. A route without one, such as a page, is left out of it. */
  operation?: {
    id: string;
    summary: string;
    success: { status: number; description: string; schema?: z.ZodType };
    failures?: Partial<Record<FailureKind, string>>;
    /** Describes a body that the handler reads by itself, with `readBytes`. */
    unreadBody?: z.ZodType;
  };
  params?: Record<string, z.ZodType>;
  /** Whether to continue the caller's trace, as by default. If not, the request starts its own, with a link to it. */
  trustCallerTrace?: boolean | 'if-sampled';
  /** How to show a failure, if not as a problem document. */
  show?(failure: Failure): Reply;
  guard?: Guard<Caller>;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  handle(input: { caller: Caller; query: Query; body: Body; request: Request }): Promise<Reply | Failure>;
}

export interface Route extends Omit<Declaration<unknown, unknown, unknown>, 'handle'> {
  answer(request: Request): Promise<Reply | Failure>;
}

// What a route does not declare has the type `undefined`, and that is its value.
const NOTHING = ok(undefined as never);

export function route<Caller = undefined, Query = undefined, Body = undefined>(
  declaration: Declaration<Caller, Query, Body>,
): Route {
  async function answer(request: Request): Promise<Reply | Failure> {
    const caller = declaration.guard ? await declaration.guard.check(request) : NOTHING;
    if (!caller.ok) return refused(caller);
    const query = declaration.query ? validate(declaration.query, withoutEmpty(request.query)) : NOTHING;
    if (!query.ok) return refused(query);
    const body = declaration.body ? await readBody(request, declaration.body) : NOTHING;
    if (!body.ok) return refused(body);
    return declaration.handle({ caller: caller.value, query: query.value, body: body.value, request });
  }
  return { ...declaration, answer };
}

async function readBody<T>(request: Request, schema: z.ZodType<T>): Promise<Result<T>> {
  const body = await readJson(request);
  return body.ok ? validate(schema, body.value) : body;
}

/** `?status=&limit=` is what a form or a filled-in URL template sends for "any". */
function withoutEmpty(query: Request['query']): object {
  return Object.fromEntries(Object.entries(query).filter(([, value]) => typeof value !== 'string' || value.trim()));
}
