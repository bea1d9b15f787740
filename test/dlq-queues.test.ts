import { once } from 'node:events';
import { connect as connectTcp, createServer } from 'node:net';
import { connect } from 'amqplib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { deadQueue, declareQueue, workQueue } from '../shared/messaging/topology.ts';
import { until } from '../shared/testing/until.ts';
import { startProxy } from '../tools/stack/tcp-proxy.ts';
import { createVhost } from './support/servers.ts';
import { service, WAYBILL, waybill } from './support/service.ts';

test('`waybill dlq` reads each --queue once, and touches none if one is misspelt', async () => {
  const vhost = await createVhost();
  const connection = await connect(vhost.url);
  onTestFinished(() => connection.close().then(vhost.remove));
  const channel = await connection.createConfirmChannel();
  for (const queue of ['mail', 'books', 'other']) {
    await declareQueue(channel, deadQueue(queue));
    channel.sendToQueue(deadQueue(queue).name, Buffer.from('{}'), { messageId: `of-${queue}` });
  }
  await channel.waitForConfirms();
  const dlq = (command, ...queues) =>
    waybill(['dlq', ...command, ...queues.flatMap((queue) => ['--queue', queue])], { RABBITMQ_URL: vhost.url });

  const refused = await dlq(['replay', '--all'], 'mail', 'boks');
  expect(refused).toEqual({ code: 1, output: expect.stringContaining('Found no queue boks.dead') });
  const { output } = await dlq(['list', '--json'], 'mail', 'books', 'mail.dead');
  expect(JSON.parse(output).map(({ id }) => id)).toEqual(['of-mail', 'of-books']);
});

describe('on one virtual host', () => {
  let vhost, connection, channel;
  beforeAll(async () => {
    vhost = await createVhost();
    connection = await connect(vhost.url);
    channel = await connection.createConfirmChannel();
  });
  afterAll(() => connection.close().then(vhost.remove));

  const dlq = (...args) => waybill(['dlq', ...args], { RABBITMQ_URL: vhost.url });
  const depth = async (queue) => (await channel.checkQueue(queue)).messageCount;
  const holds = (queue, count) => until(`${queue} holds ${count}`, async () => (await depth(queue)) === count);
  const take = (queue) => until(`${queue} has a message`, () => channel.get(queue, { noAck: true }));

  /** A subscription with this many dead letters, whose ids count up from `id-0`. */
  async function fill(queue, count, headers = {}) {
    for (const one of [deadQueue(queue), workQueue(queue)]) await declareQueue(channel, one);
    for (let at = 0; at < count; at++)
      channel.sendToQueue(`${queue}.dead`, Buffer.from('{}'), { messageId: `id-${at}`, headers });
    await channel.waitForConfirms();
  }

  /** Runs a command, and sends it the signal once it has printed `pattern`. The proxy keeps it from finishing first. */
  async function interrupt(args, pattern, signal = 'SIGINT') {
    const url = new URL(vhost.url);
    const proxy = await startProxy({ host: url.hostname, port: Number(url.port) });
    onTestFinished(() => proxy.close());
    proxy.delay(10);
    url.host = `127.0.0.1:${proxy.port}`;
    const command = await service([WAYBILL, 'dlq', ...args], { RABBITMQ_URL: url.href });
    onTestFinished(() => command.stop('SIGKILL'));
    command.spawn();
    await until(`it prints ${pattern}`, () => command.output.some((line) => pattern.test(line)));
    return { code: await command.stop(signal), lines: command.output };
  }

  describe('with a long queue', () => {
    const COUNT = 2000;
    beforeAll(() => fill('long', COUNT));
    const countIn = (lines) => Number(/^Interrupted\. \w+ (\d+) /m.exec(lines.join('\n'))[1]);

    test('`list` prints while it reads, and counts its lines if it is interrupted', async () => {
      const { code, lines } = await interrupt(['list', '--queue', 'long'], /^id-/);
      expect([code, countIn(lines)]).toEqual([130, lines.filter((line) => line.startsWith('id-')).length]);
      expect(countIn(lines)).toBeLessThan(COUNT);
    });

    test('`list --json` does too, and is still JSON', async () => {
      const { lines } = await interrupt(['list', '--json', '--queue', 'long'], /"id-/, 'SIGTERM');
      const json = lines.filter((line) => !line.startsWith('Interrupted')).join('\n');
      expect(JSON.parse(json)).toHaveLength(countIn(lines));
      expect(json).toBe(JSON.stringify(JSON.parse(json), undefined, 2));
    });

    test('a search for an id tells its progress', async () => {
      const { code } = await interrupt(['show', 'no-such-id', '--queue', 'long'], /^Searched 100 dead letters/);
      expect(code).toBe(130);
    });

    test('`replay --all` prints while it moves, and its count at an interrupt is what has moved', async () => {
      await holds('long.dead', COUNT);
      const { code, lines } = await interrupt(['replay', '--all', '--queue', 'long'], /^Replayed id-/);
      const count = countIn(lines);

      expect([code, count]).toEqual([130, lines.filter((line) => line.startsWith('Replayed')).length]);
      await Promise.all([holds('long', count), holds('long.dead', COUNT - count)]);
    });
  });

  test('it stops reading once it has its ids', async () => {
    await fill('some', 100);
    const tap = await startTap(vhost.url);
    const run = (...args) => waybill(['dlq', ...args, '--queue', 'some'], { RABBITMQ_URL: tap.url });

    expect(await run('replay', 'id-0')).toEqual({ code: 0, output: 'Replayed id-0 of some' });
    expect(await run('drop', 'id-2', 'id-1')).toEqual({
      code: 0,
      output: 'Dropped id-1 of some\nDropped id-2 of some',
    });
    expect(tap.gets).toBe(3);
    await holds('some.dead', 97);
    expect((await take('some')).properties.messageId).toBe('id-0');
  });

  // Not always in their order: a quorum queue of RabbitMQ 3.10 shuffles what it gets back, about one time in 25.
  test('a list gives every dead letter back', async () => {
    await fill('ordered', 50);
    const ids = async () => JSON.parse((await dlq('list', '--json', '--queue', 'ordered')).output).map(({ id }) => id);
    const first = await ids();
    await holds('ordered.dead', 50);
    expect(first).toEqual(Array.from({ length: 50 }, (_, at) => `id-${at}`));
    expect((await ids()).toSorted()).toEqual(first.toSorted());
  });

  test('a queue that reports 0 messages, as after a restart, is read all the same', async () => {
    await fill('restarted', 3);
    const tap = await startTap(vhost.url, { hideCounts: true });
    const { output } = await waybill(['dlq', 'list', '--json', '--queue', 'restarted'], { RABBITMQ_URL: tap.url });

    expect(tap.hidden).toBeGreaterThan(0);
    expect(JSON.parse(output)).toHaveLength(3);
  });

  test('a replay starts patience anew, and does not meet a message that dies again', async () => {
    await fill('again', 20, { 'waybill-put-off-at': '2020-01-01T00:00:00.000Z', 'waybill-attempts': 5 });
    const replayed = [];
    await channel.consume('again', (message) => {
      replayed.push(message.properties.headers);
      channel.reject(message, false);
    });

    expect((await dlq('replay', '--all', '--queue', 'again')).output.split('\n')).toHaveLength(20);
    await until('all have died again', async () => replayed.length === 20 && (await depth('again.dead')) === 20);
    for (const headers of replayed)
      expect(Object.keys(headers).filter((name) => name.startsWith('waybill'))).toEqual(['waybill-replayed']);
  });
});

/** A way to the broker that counts `basic.get`, and can make each `queue.declare-ok` say that the queue is empty. */
async function startTap(address, { hideCounts = false } = {}) {
  const url = new URL(address);
  const { hostname, port } = url;
  const tap = { url: '', gets: 0, hidden: 0 };
  const server = createServer((client) => {
    const broker = connectTcp(Number(port), hostname).on('error', () => client.destroy());
    client.on('error', () => broker.destroy()).pipe(broker);
    // Class 60, method 70.
    client.on('data', (bytes) => (tap.gets += bytes.toString('hex').split('003c0046').length - 1));
    broker.on('end', () => client.end());
    broker.on('data', (bytes) => {
      // Class 50, method 11, the queue's name, and then its count.
      const at = hideCounts ? bytes.indexOf('0032000b', 0, 'hex') : -1;
      if (at >= 0) {
        bytes.writeUInt32BE(0, at + 5 + bytes[at + 4]);
        tap.hidden++;
      }
      client.write(bytes);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  url.host = `127.0.0.1:${server.address().port}`;
  return Object.assign(tap, { url: url.href });
}
