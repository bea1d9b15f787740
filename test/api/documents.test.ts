// What we publish about the API, judged by other people's tools.
import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Parser } from '@asyncapi/parser';
import { CloudEvent } from 'cloudevents';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { z } from 'zod';
import { until } from '../../shared/testing/until.ts';
import { call } from '../support/client.ts';
import { service } from '../support/service.ts';
import { startSystem } from '../support/system.ts';

let system, guarded;
beforeAll(async () => {
  system = await startSystem();
  const jwt = { AUTH: 'jwt', JWT_SECRET: randomUUID(), JWT_ISSUER: 'shops', JWT_AUDIENCE: 'waybill' };
  guarded = await (await system.instance('shipping', jwt)).start();
});
afterAll(() => system.close());

test('Redocly accepts the OpenAPI documents, with tokens and without', async () => {
  const cli = fileURLToPath(import.meta.resolve('@redocly/cli/bin/cli.js'));
  const documents = [system.shipping, guarded, system.tracking].map(({ url }) => `${url}/openapi.json`);
  // The health probes have no 4xx to describe.
  const redocly = await service(
    [cli, 'lint', '--extends=recommended-strict', '--skip-rule=operation-4xx-response', ...documents],
    {
      REDOCLY_TELEMETRY: 'off',
      REDOCLY_SUPPRESS_UPDATE_NOTICE: 'true',
    },
  );
  redocly.spawn();

  expect(await redocly.exited, redocly.output.join('\n')).toBe(0);
});

test('the OpenAPI document states the limits and the scopes', async () => {
  const { post } = (await call(`${guarded.url}/openapi.json`)).json.paths['/api/shipments'];

  expect(post.security).toEqual([{ token: ['shipments:write'] }]);
  expect(post.responses[413].description).toContain('1 MiB');
  expect(post.requestBody.content['application/json'].schema).toMatchObject({
    required: ['orderId', 'address', 'carrier', 'receiverEmail', 'items'],
    properties: { carrier: { maxLength: 256 }, items: { maxItems: 1000 } },
  });
});

test("the OpenAPI document has each member of an erased shipment's 404", async () => {
  const { number } = await system.create();
  await system.erase(number);
  const { json } = await call(`${system.shipping.url}/api/shipments/${number}`);
  const { Problem } = (await call(`${system.shipping.url}/openapi.json`)).json.components.schemas;

  expect(json.erased).toBe(true);
  expect(Object.keys(Problem.properties)).toEqual(expect.arrayContaining(Object.keys(json)));
});

test('real events are CloudEvents, and are as the AsyncAPI document says', async () => {
  await until(
    'earlier events have left',
    async () => !(await system.shipments.findOne({ 'outbox.0': { $exists: true } })),
  );
  const { queue } = await system.channel.assertQueue('', { exclusive: true });
  await system.channel.bindQueue(queue, 'shipments', '#');
  const { number } = await system.create();
  await system.update(number, 'Dispatched');
  await system.erase(number);
  const { channels } = (await call(`${system.shipping.url}/asyncapi.json`)).json;

  for (const type of Object.keys(channels)) {
    const { content, properties } = await until(`${type} arrives`, () => system.channel.get(queue, { noAck: true }));
    const ours = Object.entries(properties.headers).filter(([name]) => name.startsWith('cloudEvents_'));
    const attributes = Object.fromEntries(ours.map(([name, value]) => [name.replace('cloudEvents_', ''), value]));
    const data = JSON.parse(content);

    expect(new CloudEvent({ ...attributes, datacontenttype: properties.contentType, data }).validate()).toBe(true);
    expect(attributes).toEqual({
      specversion: '1.0',
      id: properties.messageId,
      type,
      source: '/waybill/shipping',
      subject: number,
      time: data.occurredAt,
      tenantid: 'default',
    });
    const { headers, payload } = channels[type].messages.event;
    expect(z.fromJSONSchema(headers).safeParse(properties.headers).error).toBeUndefined();
    expect(z.fromJSONSchema(payload).safeParse(data).error).toBeUndefined();
  }
});

test('each request of requests.http gets the status in its title', async () => {
  const [head, ...requests] = (await readFile(new URL('../../requests.http', import.meta.url), 'utf8')).split(/^### /m);
  const values = Object.fromEntries([...head.matchAll(/^@(\w+) = (.*)$/gm)].map(([, name, value]) => [name, value]));
  Object.assign(values, { shipping: system.shipping.url, tracking: system.tracking.url, $guid: randomUUID() });
  const fill = (text) => text.replace(/{{(.+?)}}/g, (_, name) => fill(values[name]));

  expect(requests.length).toBeGreaterThan(0);
  for (const request of requests) {
    const [top, body] = fill(request)
      .trim()
      .split(/\r?\n\r?\n/);
    const [title, line, ...headers] = top.split(/\r?\n/).filter((text) => !text.startsWith('#'));
    const [method, url] = line.split(' ');
    const response = await fetch(url, { method, headers: headers.map((header) => header.split(': ')), body });

    expect(title).toMatch(new RegExp(`: ${response.status}$`));
    const name = /@name (\w+)/.exec(top)?.[1];
    const reply = name ? await response.json() : {};
    for (const field in reply) values[`${name}.response.body.${field}`] = reply[field];
  }
});

// Keep this last. The parser blocks this process, and with it the proxies, for so long that the services see an outage.
test('the AsyncAPI parser accepts the document', async () => {
  const { document, diagnostics } = await new Parser().parse((await call(`${system.shipping.url}/asyncapi.json`)).text);

  const errorsAndWarnings = diagnostics.filter(({ severity }) => severity <= 1);
  expect(errorsAndWarnings).toEqual([]);
  expect(document.channels().map((one) => one.address())).toEqual([
    'shipment.created',
    'shipment.status-updated',
    'shipment.erased',
  ]);
});
