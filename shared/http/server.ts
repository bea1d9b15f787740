import { once } from 'node:events';
import { createServer } from 'node:http';
import express, { type ErrorRequestHandler, type Express } from 'express';
import type { Part } from '../health/part.ts';
import { fail } from '../result.ts';
import { untraced } from '../telemetry/ambient.ts';
import { ignoreRequestsOf } from '../telemetry/instrumentations.ts';
import { logger } from '../telemetry/log.ts';
import { docsRoutes } from './docs.ts';
import { type Health, healthRoutes } from './health.ts';
import { mount } from './mount.ts';
import type { About } from './openapi.ts';
import { failureOf, problem, refused } from './problem.ts';
import { send } from './reply.ts';
import type { Route } from './route.ts';
import { shutdownOf } from './shutdown.ts';
import { traceRequests } from './trace-requests.ts';

const log = logger('http');

export interface Api extends About {
  /** A service that only consumes needs none. It still answers the health probes. */
  routes?: Route[];
  /** Whose X-Forwarded-For to believe: a number of hops, or addresses and subnets. */
  trustedProxies?: number | string[];
}

const SLOW_CLIENTS = { headersTimeout: 5000, requestTimeout: 10_000, connectionsCheckingInterval: 1000 };
/** Longer than a load balancer keeps an idle connection, or it would send a request into one that we are closing. */
const KEEP_ALIVE_MS = 65_000;

export async function listen(
  service: string,
  api: Api,
  address: { host: string; port: number },
  health: Health,
): Promise<Part> {
  const app = createApp(service, api, health);
  const server = createServer({ ...SLOW_CLIENTS, keepAliveTimeout: KEEP_ALIVE_MS });
  // traceRequests makes the server span, so the instrumentations of node:http and of Express must not.
  ignoreRequestsOf(server);
  const shutdown = shutdownOf(server);
  server.on('request', (request, response) => untraced(() => app(request, response)));
  // Ends a connection on which nothing moves: a client that never speaks, or never reads.
  server.setTimeout(SLOW_CLIENTS.requestTimeout);
  untraced(() => server.listen(address));
  await once(server, 'listening');
  log.info('Listening on {Host}:{Port}', { Host: address.host, Port: address.port });
  return shutdown;
}

function createApp(service: string, { routes = [], trustedProxies, ...about }: Api, health: Health): Express {
  const app = express()
    .disable('x-powered-by')
    .set('trust proxy', trustedProxies ?? false);
  app.all(/^\/health\/(live|ready)$/, healthRoutes(health));
  const traced = traceRequests();
  mount(app, [...routes, ...docsRoutes({ title: service, ...about }, routes)], traced);

  app.use(
    traced((_, response) => send(response, problem(refused(fail('no-route', 'There is no such route. See /docs.'))))),
  );
  app.use(((error, request, response, _next) => {
    const badPath = fail('invalid', 'The path has a % that begins no UTF-8 escape. Write it as %25.');
    // No route has matched, so go by the part of each path before its first parameter.
    const near = routes.find(({ show, path }) => show && request.path.startsWith(path.split(/[:*]/)[0]!));
    const show = near?.show ?? problem;
    const answer = (): void => send(response, show(error instanceof URIError ? refused(badPath) : failureOf(error)));
    traced(answer)(request, response);
  }) satisfies ErrorRequestHandler);
  return app;
}
