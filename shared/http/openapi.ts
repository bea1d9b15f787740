// The OpenAPI 3.1 document, made from the routes' own declarations.
import { z } from 'zod';
import { serviceVersion } from '../version.ts';
import type { FailureKind } from '../result.ts';
import { readiness } from './health.ts';
import { problemDocument, STATUS_OF } from './problem.ts';
import type { Route } from './route.ts';

type Failures = Partial<Record<FailureKind, string>>;

const OF_ANY: Failures = {
  invalid: 'The request cannot be read, or has bad fields, which `errors` lists.',
  unavailable: 'A server that is needed is down or silent. Try again after `Retry-After` seconds.',
};
const OF_GUARDED: Failures = {
  unauthenticated: 'There is no token, or a bad one.',
  forbidden: 'The token lacks the scope or the tenant.',
};
const OF_BODY: Failures = {
  invalid: 'The body is not JSON, has over 32 levels or 40,000 objects and lists, or has the bad fields in `errors`.',
  'too-slow': 'The body did not arrive within 4.5 s.',
  'too-large': 'The body is larger than 1 MiB, as sent or once inflated.',
};
const OF_PARSED_BODY: Failures = {
  unsupported: 'The content type is not JSON, or the charset or encoding is unknown.',
};

const HEADERS: Record<number, object> = {
  201: header('Location', 'The path of what was created.'),
  401: header('WWW-Authenticate', 'Bearer'),
  429: header('Retry-After', 'In seconds.'),
  503: header('Retry-After', 'In seconds.'),
};

/** What the document says of the service as a whole. */
export interface About {
  /** By default the service's name. */
  title?: string;
  description?: string;
  license?: { name: string; identifier: string };
  /** The members that the service's own failures add to a problem document. */
  problemMembers?: z.ZodRawShape;
}

export function openApiDocument({ problemMembers = {}, ...info }: About, routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    if (route.operation) (paths[route.path.replace(/:(\w+)/g, '{$1}')] ??= {})[route.method] = operationOf(route);
  }
  const report = { description: 'Each dependency, up or down.', content: contentOf(readiness) };
  paths['/health/live'] = probe('live', 'Whether the process runs', { 200: { description: 'It does.' } });
  paths['/health/ready'] = probe('ready', 'Whether the service can do its job', { 200: report, 503: report });

  const isGuarded = routes.some((route) => route.guard?.scopes.length);
  return {
    openapi: '3.1.0',
    info: { ...info, version: serviceVersion() },
    servers: [{ url: '.' }],
    paths,
    components: {
      schemas: { Problem: schemaOf(problemDocument.extend(problemMembers)) },
      ...(isGuarded && { securitySchemes: { token: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } } }),
    },
  };
}

function operationOf({ path, operation, guard, params = {}, query, body: parsed }: Route): object {
  const { id, summary, success, failures, unreadBody } = operation!;
  const body = parsed ?? unreadBody;
  const scopes = guard?.scopes ?? [];
  const all: Failures = {
    ...OF_ANY,
    ...(scopes.length > 0 && OF_GUARDED),
    ...(body && OF_BODY),
    ...(parsed && OF_PARSED_BODY),
    ...failures,
  };
  const problem = { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } };

  return {
    operationId: id,
    summary,
    security: scopes.map((scope) => ({ token: [scope] })),
    parameters: [
      ...(path.match(/(?<=:)\w+/g) ?? []).map((name) => {
        const { examples, ...schema } = schemaOf(params[name] ?? z.string());
        // Swagger UI fills in a parameter's example, but not those of its schema.
        return { ...parameter(name, schema), in: 'path', required: true, example: examples?.[0] };
      }),
      ...Object.entries((query && schemaOf(query).properties) ?? {}).map(([name, schema]) => ({
        ...parameter(name, schema as object),
        in: 'query',
        allowEmptyValue: true,
      })),
    ],
    requestBody: body && { required: true, content: contentOf(body) },
    responses: Object.fromEntries([
      response(success.status, success.description, success.schema && contentOf(success.schema)),
      ...Object.entries(all).map(([kind, description]) =>
        response(STATUS_OF[kind as FailureKind], description, problem),
      ),
    ]),
  };
}

/** A pattern describes the clean form, and Swagger UI would refuse to send the other forms that we take. */
function parameter(name: string, schema: object): object {
  return { name, schema: { ...schema, pattern: undefined } };
}

function response(status: number, description: string, content?: object): [number, object] {
  return [status, { description, headers: HEADERS[status], content }];
}

function header(name: string, description: string): object {
  return { [name]: { description, required: true, schema: { type: 'string' } } };
}

function probe(operationId: string, summary: string, responses: object): Record<string, object> {
  return { get: { operationId, summary, security: [], responses } };
}

function contentOf(schema: z.ZodType): object {
  return { 'application/json': { schema: schemaOf(schema) } };
}

/** Uses Zod's input mode for replies too. It allows unknown fields, so that a later release may add one. */
function schemaOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, {
    io: 'input',
    // Zod drops the examples of a schema that transforms, taking them for output. Ours are input.
    override: ({ zodSchema, jsonSchema }) => Object.assign(jsonSchema, z.globalRegistry.get(zodSchema)),
  });
  return rest;
}
