// The receivers whose mail cannot be delivered, and how the mail server treats each.
import { reply } from './mail-server.ts';

/** One shipment in `every` has such a receiver. */
const BAD_RECEIVERS = {
  refused: { every: 250, answer: () => Promise.reject(reply(550, '5.1.1 No such user')) },
  /** The words are about the sender, so its mail is put off. */
  blocking: { every: 1000, answer: () => Promise.reject(reply(550, '5.7.1 Recipient has blocked this sender')) },
  silent: { every: 1000, answer: () => new Promise(() => {}) },
};

export type BadReceiver = keyof typeof BAD_RECEIVERS;
export const KINDS = Object.keys(BAD_RECEIVERS) as BadReceiver[];

/** The first shipments have one of each kind, so that a short run has them too. */
export const receiverOf = (shipment: number) => KINDS.find((kind, at) => shipment % BAD_RECEIVERS[kind].every === at);

export const addressOf = (mark: string, receiver?: BadReceiver) => `${mark}@${receiver ?? 'good'}.example.com`;

export async function answerRecipient(address: string) {
  await BAD_RECEIVERS[/@(\w+)/.exec(address)[1]]?.answer();
}
