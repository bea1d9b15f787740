// npm run bench:shortcuts: what each shortcut on an update's path saves. One stays only while its two ranges lie apart.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { SMTPServer } from 'smtp-server';
import { statusMail } from '../../services/tracking/mail/status-mail.ts';
import { timestamp } from '../../shared/formats/timestamp.ts';
import { smtpMailer } from '../../shared/mail/index.ts';
import { portOf } from '../../tools/stack/ports.ts';
import { times } from '../support/client.ts';
import { eventsOf } from '../support/events.ts';

const ROUNDS = 9;
const AT_ONCE = 16;

/** The mail server has a thread of its own, so that its CPU is not counted. */
async function serveMail() {
  const smtp = new SMTPServer({
    disabledCommands: ['STARTTLS', 'AUTH'],
    disableReverseLookup: true,
    onData: (stream, _, done) => stream.resume().on('end', done),
  });
  smtp.server.on('connection', (socket) => socket.setNoDelay());
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  parentPort.postMessage(portOf(smtp.server));
}

async function microsecondsOf(count: number, work: () => unknown) {
  const before = process.threadCpuUsage();
  await times(AT_ONCE, async () => {
    for (let done = 0; done < count / AT_ONCE; done++) await work();
  });
  const { user, system } = process.threadCpuUsage(before);
  return (user + system) / count;
}

/** The two take turns. The first round only warms up, and the range leaves out the best and the worst of the others. */
async function compare(count: number, withIt: () => unknown, withoutIt: () => unknown) {
  const [ours, plain] = [[], []];
  for (let round = 0; round <= ROUNDS; round++) {
    ours.push(await microsecondsOf(count, withIt));
    plain.push(await microsecondsOf(count, withoutIt));
  }
  function rangeOf([, ...rounds]: number[]) {
    rounds.sort((one, other) => one - other);
    return `${rounds[1].toFixed(1)} to ${rounds.at(-2).toFixed(1)}`;
  }
  return { 'CPU µs with it': rangeOf(ours), 'without it': rangeOf(plain) };
}

async function measure() {
  const [port] = await once(new Worker(import.meta.filename), 'message');
  const mailer = smtpMailer({ urls: [`smtp://127.0.0.1:${port}`], from: 'tracking@waybill.example' });
  const mail = statusMail(eventsOf(['Dispatched']).events[1], 'http://localhost:3002');
  const oneLine = { ...mail, html: mail.html.replaceAll('\n', ' ') };

  console.table({
    'A clean time is not rewritten': await compare(
      160_000,
      () => timestamp.parse('2030-03-01T09:30:00.000Z'),
      () => timestamp.parse('2030-03-01T09:30:00.000+00:00'),
    ),
    "A mail's short lines need no encoding": await compare(
      1600,
      () => mailer.send(mail),
      () => mailer.send(oneLine),
    ),
  });
  process.exit();
}

await (isMainThread ? measure() : serveMail());
