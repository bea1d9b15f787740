// Puts routes on the app, each behind the same deadline and the same bound on requests in flight.
import type { Express, Request, Response } from 'express';
import { fail, type Failure } from '../result.ts';
import { describeError } from '../telemetry/errors.ts';
import { StartError } from '../health/part.ts';
import { failureOf, problem, refused, unavailable, wrongMethod } from './problem.ts';
import { type Reply, send } from './reply.ts';
import type { Route } from './route.ts';
import type { Traced } from './trace-requests.ts';

/** Leaves time to answer within the promised 5 s. */
const DEADLINE_MS = 4500;
const MAX_IN_FLIGHT = 1000;

export function mount(app: Express, routes: Route[], traced: Traced): void {
  let inFlight = 0;

  async function serve({ answer, show = problem }: Route, request: Request, response: Response): Promise<void> {
    const reply = (outcome: Reply | Failure): void => send(response, 'ok' in outcome ? show(outcome) : outcome);
    if (inFlight >= MAX_IN_FLIGHT) return reply(unavailable('Too many requests are in flight'));

    const deadline = setTimeout(() => {
      if (request.complete) return reply(unavailable('There was no answer in time'));
      response.setHeader('connection', 'close');
      // After the reply, Node emits no more events on the request, so code that reads its body would wait for ever.
      response.once('close', () => request.destroy(new Error('The body did not arrive in time')));
      reply(refused(fail('too-slow', 'The body did not arrive in time.')));
    }, DEADLINE_MS);

    inFlight++;
    try {
      reply(await answer(request));
    } catch (error) {
      response.locals.cause = describeError(error);
      reply(failureOf(error));
    } finally {
      inFlight--;
      clearTimeout(deadline);
    }
  }

  for (const [path, ofPath] of Map.groupBy(routes, (route) => route.path)) {
    const twice = ofPath.find((route, at) => ofPath.findIndex(({ method }) => method === route.method) < at);
    if (twice) throw new StartError(`The route ${twice.method.toUpperCase()} ${path} is declared twice`);
    if (!path.startsWith('/')) throw new StartError(`The path of the route ${path} must begin with /`);
    const entry = app.route(path);
    for (const route of ofPath) {
      entry[route.method](traced((request, response) => serve(route, request, response), route.trustCallerTrace));
    }

    const allow = ofPath.map(({ method }) => (method === 'get' ? 'GET, HEAD' : method.toUpperCase())).join(', ');
    entry.all(traced((_, response) => send(response, wrongMethod(allow))));
  }
}
