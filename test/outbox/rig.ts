// A virtual host for one test, with a proxy on the way to it, and what arrives in its queues.
import { connect } from 'amqplib';
import { onTestFinished } from 'vitest';
import { Broker } from '../../shared/messaging/broker.ts';
import { declareTopology } from '../../shared/messaging/topology.ts';
import { until } from '../../shared/testing/until.ts';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';
import { createVhost, manage } from '../support/servers.ts';
import { bookingsTopic } from './bookings.ts';

export const bookings = bookingsTopic();
export const changed = (bookingId, label, note?) => bookings.event('booking.changed', { bookingId, label, note });

/** Gives a proxy to the server of `url`, with the URL that leads through it. */
export async function proxied(url: string) {
  const { hostname, port } = new URL(url);
  const proxy = await startProxy({ host: hostname, port: Number(port) });
  onTestFinished(() => proxy.close());
  return { ...proxy, url: Object.assign(new URL(url), { host: `127.0.0.1:${proxy.port}` }).href };
}

export async function startRig() {
  const vhost = await createVhost();
  const connection = await connect(vhost.url);
  onTestFinished(() => connection.close().then(vhost.remove));
  const channel = await connection.createConfirmChannel();
  const rabbit = await proxied(vhost.url);

  async function listen(queue: string, topic = bookings) {
    await declareTopology(channel, topic);
    const all = [];
    const keep = ({ content, properties }) => all.push({ ...JSON.parse(content), ...properties.headers });
    await channel.consume(queue, keep, { noAck: true });
    /** The labels in the order of their first deliveries. */
    const labels = (bookingId?) => [
      ...new Set(all.filter((one) => !bookingId || one.bookingId === bookingId).map(({ label }) => label)),
    ];
    const has = (...wanted) => until(`${wanted} arrive`, () => wanted.every((label) => labels().includes(label)));
    return { all, labels, has };
  }

  return {
    rabbit,
    channel,
    listen,
    diary: await listen('bookings.diary'),

    async broker(url = rabbit.url) {
      const broker = new Broker([url]);
      onTestFinished(() => broker.stop());
      await broker.started;
      return broker;
    },

    /** Makes billing's queue refuse every message. The function that it gives ends that. */
    async fillBilling() {
      const policy = `policies${new URL(vhost.url).pathname}/full`;
      const definition = { 'max-length': 1, overflow: 'reject-publish' };
      await manage('PUT', policy, { pattern: '^bookings\\.billing$', definition });
      const isRefused = () =>
        new Promise((resolve) => channel.sendToQueue('bookings.billing', Buffer.from('{}'), {}, resolve));
      await until('the queue is full', isRefused);
      return () => manage('DELETE', policy).then(() => channel.purgeQueue('bookings.billing'));
    },
  };
}
