// How `waybill plain` finds Compose's servers. test/quick-start.test.ts runs it on the local stack.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ownEnvironment, run, temporaryFolder } from '../support/waybill-up.ts';

/** Step 3 needs only the broker. None listens on `AMQP_PORT`, so it fails there. */
async function plainWith(docker: string) {
  const folder = await temporaryFolder();
  await writeFile(join(folder, 'docker'), `#!/bin/sh\n${docker}`, { mode: 0o755 });
  const env = { ...(await ownEnvironment()), PATH: folder };
  const failure = await run(process.execPath, ['bin/waybill.js', 'plain', '3'], { env }).catch((error) => error);
  return { env, failure };
}

test("it gives the lesson the ports that Compose published, and ends with the step's exit code", async () => {
  const { env, failure } = await plainWith(`case "$*" in
    'compose -p waybill port mongo 27017') echo 127.0.0.1:32771 ;;
    'compose -p waybill port redis 6379') echo 127.0.0.1:32772 ;;
    'compose -p waybill port mailpit 1025') echo 127.0.0.1:32773 ;;
  esac`);
  expect(/^export (.*)$/m.exec(failure.stdout)[1].split(' ')).toEqual([
    'MONGODB_URL=mongodb://127.0.0.1:32771/plain',
    `RABBITMQ_URL=amqp://guest:guest@127.0.0.1:${env.AMQP_PORT}`,
    'REDIS_URL=redis://127.0.0.1:32772',
    'SMTP_URL=smtp://127.0.0.1:32773',
    `OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:${env.OTLP_PORT}`,
    `TRACES_URL=http://127.0.0.1:${env.TRACES_PORT}`,
  ]);
  expect(failure).toMatchObject({ code: 1, stderr: expect.stringContaining(`127.0.0.1:${env.AMQP_PORT}`) });
});

test.each(['exit 1', 'echo :0'])('it says how to start a stack when docker does `%s`', async (docker) => {
  const { failure } = await plainWith(docker);
  expect(failure).toMatchObject({ code: 1, stderr: expect.stringContaining('`npm start` or `docker compose up`') });
});
