import { Router } from 'express';
import type { ErrorRequestHandler, Response } from 'express';
import helmet from 'helmet';
import type { Html } from '../../../shared/http/html.ts';
import type { Store } from '../../../shared/testing/store.ts';
import { pastedTraceId } from '../../trace/pasted-id.ts';
import { searchSchema, wordMatcher } from '../search.ts';
import { noticePage } from './frame.ts';
import { listPage } from './list-page.ts';
import { LIVE_SCRIPT } from './live-script.ts';
import { SELECTION_SCRIPT } from './selection-script.ts';
import { STYLE } from './style.ts';
import { TIMES_SCRIPT } from './times-script.ts';
import { tracePage } from './trace-page.ts';
import { WATERFALL_STYLE } from './waterfall-style.ts';

const NO_TRACE =
  'It will appear here if it is still on its way. Traces are kept in memory, so old ones go, and a restart loses them.';

const send = (response: Response, status: number, page: Html) => void response.status(status).send(page.text);

export function pageRoutes(store: Store): Router {
  return Router()
    .use(helmet({ contentSecurityPolicy: { directives: { upgradeInsecureRequests: null } }, hsts: false }))
    .get('/style.css', (_request, response) => void response.type('css').send(STYLE + WATERFALL_STYLE))
    .get('/live.js', (_request, response) => void response.type('js').send(LIVE_SCRIPT))
    .get('/selection.js', (_request, response) => void response.type('js').send(SELECTION_SCRIPT))
    .get('/times.js', (_request, response) => void response.type('js').send(TIMES_SCRIPT))
    .get('/', (request, response) => {
      const { data: search, error } = searchSchema.safeParse(request.query);
      if (!search) {
        const advice = error.issues.map((issue) => issue.message).join(' ');
        return send(response, 400, noticePage('That search cannot be read', advice));
      }
      const address = addressOfPastedTrace(search.q, store);
      if (address) return response.redirect(address);
      send(response, 200, listPage(store.traces(), search));
    })
    .get('/trace{/:id}', (request, response) => {
      const id = pastedTraceId(request.params.id ?? '');
      if (!id) return send(response, 400, noticePage('That is not a trace id', 'A trace id has 32 hex digits.'));
      const trace = store.trace(id);
      if (!trace) return send(response, 404, noticePage('No such trace yet', NO_TRACE, { waiting: true }));
      send(response, 200, tracePage(trace));
    })
    .use((_request, response) => send(response, 404, noticePage('No such page', 'Check the address.')))
    .use(showError);
}

/** An order's id may have 32 hex digits too, so an id that no trace has is first tried as a search. */
function addressOfPastedTrace(q: string, store: Store): string | undefined {
  const id = pastedTraceId(q);
  if (!id) return undefined;
  const namesAnAttribute = q.includes('=') && !/trace/i.test(q);
  if (!store.trace(id) && (namesAnAttribute || store.traces().some(wordMatcher(q)))) return undefined;
  const row = /#(span|log|event)-[\da-f-]+/.exec(q)?.[0] ?? '';
  return `/trace/${id}${row}`;
}

const showError: ErrorRequestHandler = (error, _request, response, _next) => {
  // Express throws this for a path that is not valid percent-encoding.
  if (error instanceof URIError) {
    return send(response, 400, noticePage('That address cannot be read', 'It may have been cut short.'));
  }
  console.error(error);
  send(response, 500, noticePage('The inspector could not draw this page', 'Its terminal shows the error.'));
};
