import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startInspector } from '../tools/inspector/inspector.ts';
import { buildTrace, deadLetterTrace, eventfulTrace } from './support/sample-traces.ts';

const ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const HEADER = `00-${ID}-00f067aa0ba902b7-01`;
const OTHER_HEX = 'd41d8cd98f00b204e9800998ecf8427e';

async function inspectorWith(...traces) {
  const inspector = await startInspector();
  onTestFinished(() => inspector.close());
  const add = (trace) => {
    inspector.store.addSpans(trace.spans);
    inspector.store.addLogs(trace.logs);
  };
  traces.forEach(add);

  const get = (path, init) => fetch(inspector.url + path, { redirect: 'manual', ...init });
  const search = (q) => get(`/?${new URLSearchParams({ q })}`);
  return { add, get, search, find: async (q) => listedIn(await (await search(q)).text()) };
}

const listedIn = (page) => [...page.matchAll(/<li id="trace-(\w+)"/g)].map(([, id]) => id);

function oneSpan(name, attributes = {}, at = 0) {
  const { trace, span } = buildTrace();
  span(undefined, name, at, at + 5, { attributes });
  return trace;
}

/** A mail that went out, with the digits of a refusal and the letters of "dead" wherever chance can put them. */
function healthyMail() {
  const { trace, span, log } = buildTrace();
  trace.id = '451dead0451000000000000000000451';
  const send = span(undefined, 'smtp send', 0, 451, {
    spanId: '451dead000000451',
    resource: { 'service.instance.id': '0b451c1e-dead-4510-a451-7d2f00000451', 'process.pid': 14510 },
    attributes: {
      'shipment.number': '45104513',
      'order.id': 'order-c451dead-451a',
      'carrier.code': '1Z451XDEAD451',
      'network.peer.port': 45112,
      'messaging.rabbitmq.message.delivery_tag': 451,
    },
  });
  log(send, 451, 'info', 'Sent the mail of shipment 45104513', { At: '2026-01-15T12:00:00.451Z' });
  return trace;
}

const samples = {
  refused: deadLetterTrace(),
  healthy: healthyMail(),
  eventful: eventfulTrace(),
  miss: oneSpan('get', { 'cache.hit': false, 'order.id': 'A 17', Filter: { state: 'open' } }),
  hit: oneSpan('get', { 'cache.hit': true, 'db.system.name': 'mongodb', Note: 'Gave up after 5000ms' }),
};

async function expectFound(q, names) {
  const { find } = await inspectorWith(...Object.values(samples));
  const found = await find(q);
  expect(
    Object.keys(samples).filter((name) => found.includes(samples[name].id)),
    q,
  ).toEqual(names);
}

describe('the search', () => {
  test.each([
    ['service.name=tracking', ['refused']],
    ['replay', ['refused']],
    ['cache miss', ['miss']],
    ['cache hit', ['hit']],
    ['cache.hit', ['miss', 'hit']],
    ['"will retry"', ['refused']],
    ['smtp send ✗ SMTP 451', ['refused']],
    ['"Try 2: dead letter"', ['refused']],
    ['Delivery to tracking.mail', ['refused']],
    ['in the dead-letter queue', ['refused']],
    ['Kind=consumer', ['refused']],
    ['RangeError: No coupon', ['eventful']],
    ['cd'.repeat(8), ['eventful']],
    ['{"state":"open"}', ['miss']],
    ['0b451c1e-dead-4510-a451-7d2f00000451', ['healthy']],
  ])('finds what the trace page shows: %s', expectFound);

  test.each([
    ['smtp 451', ['refused']],
    ['dead', ['refused']],
    ['messaging.rabbitmq.message.delivery_tag=451', ['healthy']],
    ['14510', ['healthy']],
    ['1451', []],
    ['4510 4513', ['healthy']],
    ['c451', ['healthy']],
    ['451dead04', ['healthy']],
    ['5000', ['hit']],
    ['mongo', ['hit']],
  ])('does not look for a short word inside ids: %s', expectFound);

  test('finds a span by its id, and leads to that span', async () => {
    const { id, spans } = samples.refused;
    const { search } = await inspectorWith(...Object.values(samples));
    const page = await (await search(spans[3].spanId.toUpperCase())).text();

    expect(listedIn(page)).toEqual([id]);
    expect(page).toContain(`href="/trace/${id}#span-${spans[3].spanId}"`);
  });

  test('finds what the tour says, for each of its examples', async () => {
    const expected = {
      '1234 5670': ['refused'],
      'smtp 451': ['refused'],
      'cache miss': ['miss'],
      '"dead letter"': ['refused'],
      'service.name=tracking': ['refused'],
      'NewState=Dispatched': ['refused'],
      'order.id="A 17"': ['miss'],
    };
    const table = readFileSync('docs/tour.md', 'utf8').split('| To find |')[1].split('\n\n')[0];
    const examples = [...table.matchAll(/`(.+?)`/g)].map(([, example]) => example);

    expect(examples).toEqual(Object.keys(expected));
    for (const example of examples) await expectFound(example, expected[example]);
  });
});

describe('a long list', () => {
  const olderLink = (page) => /href="([^"]+)" rel="next"/.exec(page)?.[1].replaceAll('&#38;', '&');

  test('says that these are the newest 100, and leads to each of the rest once while more arrive', async () => {
    // They arrive out of order, and three at a time start in the same millisecond.
    const wanted = Array.from({ length: 213 }, (_, n) => oneSpan('a&b', {}, (n * 37) % 71));
    const { add, get } = await inspectorWith(...wanted, oneSpan('other'));

    const pages = [];
    for (let path = '/?q=a%26b&minMs=1'; path; path = olderLink(pages.at(-1))) {
      pages.push(await (await get(path)).text());
      add(oneSpan('a&b', {}, 1000));
    }

    expect(pages[0]).toContain('The newest 100 of 213 matching traces');
    expect(pages.map((page) => listedIn(page).length)).toEqual([100, 100, 13]);
    const newestFirst = wanted.toSorted((a, b) => a.spans[0].startMs - b.spans[0].startMs).toReversed();
    expect(pages.flatMap(listedIn)).toEqual(newestFirst.map(({ id }) => id));
  });

  test('says so when the older traces are no longer kept', async () => {
    const { get } = await inspectorWith(oneSpan('get'));
    expect(await (await get(`/?before=${ID}`)).text()).toContain('No older traces are kept');
  });
});

describe('a pasted trace id', () => {
  test.each([
    ID,
    ` ${ID.toUpperCase()}\n`,
    HEADER,
    `traceresponse: ${HEADER}`,
    `< Traceparent: ${HEADER}\r`,
    `"traceresponse": "${HEADER}",`,
    `traceparent=${HEADER}`,
    `trace_id=${ID}`,
    `etag: "${OTHER_HEX}" traceresponse: ${HEADER}`,
    `{"hash":"${OTHER_HEX}","traceId":"${ID}"}`,
    `http://localhost:16686/trace/${ID}?uiFind=x`,
  ])('leads to the page of a trace that has not arrived: %j', async (text) => {
    const { search } = await inspectorWith();
    expect((await search(text)).headers.get('location')).toBe(`/trace/${ID}`);
  });

  test('keeps the span of a pasted link', async () => {
    const path = `/trace/${ID}#span-00f067aa0ba902b7`;
    const { search } = await inspectorWith();
    expect((await search(`http://localhost:16686${path}`)).headers.get('location')).toBe(path);
  });

  test('is not confused with an order id of the same form', async () => {
    const order = oneSpan('POST', { 'order.id': OTHER_HEX });
    const { find, search } = await inspectorWith(order);

    expect(await find(OTHER_HEX)).toEqual([order.id]);
    expect(await find(`order.id="${OTHER_HEX}"`)).toEqual([order.id]);
    expect(await (await search(`order.id=${ID}`)).text()).toContain('Nothing matches');
  });
});

describe('a bad address', () => {
  test.each([
    ['GET', '/trace/', 400, '32 hex digits'],
    ['GET', '/trace/%E0%A4%A', 400, 'cannot be read'],
    ['GET', `/trace/${ID}/x`, 404, 'No such page'],
    ['GET', '/search', 404, 'No such page'],
    ['GET', '/%', 404, 'No such page'],
    ['GET', '/?before=yesterday', 400, 'cannot be read'],
    ['POST', '/', 404, 'No such page'],
  ])('gets a page of ours: %s %s', async (method, path, status, advice) => {
    const { get } = await inspectorWith();
    const response = await get(path, { method });
    const page = await response.text();

    expect(response.status).toBe(status);
    expect(page).toContain(advice);
    expect(page).toContain('See the recent traces');
  });

  test('gets JSON from the API', async () => {
    const { get } = await inspectorWith();
    const response = await get('/api/v3/traces/%E0%A4%A');
    expect([response.status, await response.json()]).toMatchObject([400, { error: { httpCode: 400 } }]);
  });
});
