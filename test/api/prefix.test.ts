// A proxy serves tracking at /parcels/, and strips that.
import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { launchBrowser, noBrowser } from '../support/browser.ts';
import { startSystem } from '../support/system.ts';

let system, number, base;
const proxy = createServer((request, response) => {
  const path = /^\/parcels(?:\/|$)(.*)/.exec(request.url)?.[1];
  if (path === undefined) return response.writeHead(404).end('Outside the prefix');
  forward(`${system.tracking.url}/${path}`, { headers: request.headers }, (reply) =>
    reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
  ).end();
});

beforeAll(async () => {
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  base = `http://127.0.0.1:${proxy.address().port}/parcels`;
  system = await startSystem({ PUBLIC_URL: `${base}/` });
  ({ number } = await system.create());
  await system.update(number, 'Dispatched');
  await system.tracked(number, 2);
});
afterAll(() => Promise.all([system.close(), proxy.close()]));

test('redirects, forms and the link in the mail stay under the prefix', async () => {
  const [mail] = await system.mailed(number);
  expect(mail.text).toContain(`${base}/track/${number}`);

  for (const [path, end] of [
    ['', '/track'],
    ['/', '/track'],
    ['/track/', '/track/'],
    [`/track?number=${number}`, `/track/${number}`],
    [`/track/?number=${number}`, `/track/${number}`],
    ['/track/123', '/track/123'],
    ['/track/%E0%A4%A', '/track/%E0%A4%A'],
  ]) {
    const response = await fetch(base + path);
    expect(response.url).toBe(base + end);
    const [, action] = /<form action="(.*?)"/.exec(await response.text());
    expect(new URL(action, response.url).href).toBe(`${base}/track`);
  }
});

describe.skipIf(noBrowser())('in a browser', () => {
  let browser;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser.close());

  test.each(['/docs', '/docs/'])('%s loads, and tries a request, under the prefix', async (path) => {
    await using page = await browser.newPage();
    const outside = [];
    page.on('request', (request) => request.url().startsWith(`${base}/`) || outside.push(request.url()));

    await page.goto(base + path);
    expect(outside).toEqual([]);
    await page.getByText('Whether the process runs').click();
    await page.getByRole('button', { name: 'Try it out' }).click();
    const sent = page.waitForRequest(/health\/live/);
    await page.getByRole('button', { name: 'Execute' }).click();
    expect((await sent).url()).toBe(`${base}/health/live`);
    expect(outside).toEqual([]);
  });
});
