// A virtual host for one test file, on which the kit runs in the test's own process.
import { connect } from 'amqplib';
import { expect, onTestFinished, vi } from 'vitest';
import { Broker } from '../../shared/messaging/broker.ts';
import { until } from '../../shared/testing/until.ts';
import { createVhost } from './servers.ts';

export async function startKitRig() {
  const vhost = await createVhost();
  const connection = await connect(vhost.url);
  const channel = await connection.createConfirmChannel();

  /** Asking about a missing queue closes the channel, so each question has its own. */
  async function ask(question) {
    const own = (await connection.createChannel()).on('error', () => {});
    return question(own).then(
      (answer) => own.close().then(() => answer),
      () => undefined,
    );
  }

  return {
    url: vhost.url,
    channel,
    queue: (name: string) => ask((own) => own.checkQueue(name)),
    async take(name: string) {
      // A `get` from a quorum queue that is still being made ends the connection.
      await until(`${name} has a message`, async () => (await ask((own) => own.checkQueue(name)))?.messageCount);
      return channel.get(name, { noAck: true });
    },
    send: (exchange: string, key: string, body, options = {}) =>
      channel.publish(exchange, key, Buffer.from(JSON.stringify(body)), options),

    /** The test fails if this broker reports an outage, unless `mayBeDown` is set. */
    broker({ url = vhost.url, mayBeDown = false } = {}) {
      const broker = new Broker([url]);
      const markDown = vi.spyOn(broker.dependencies[0], 'markDown');
      onTestFinished(async () => {
        await broker.stop();
        if (!mayBeDown) expect(markDown).not.toHaveBeenCalled();
      });
      return broker;
    },
    close: () => connection.close().then(vhost.remove),
  };
}
