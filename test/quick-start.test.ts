import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../tools/stack/ports.ts';
import { needLocalServers } from './support/local-servers.ts';
import { ownEnvironment, run, waybillUp } from './support/waybill-up.ts';

const WAYBILL = 'bin/waybill.js';
const waybill = (args: string[], env: NodeJS.ProcessEnv) => run(process.execPath, [WAYBILL, ...args], { env });

/** The README's `sh` blocks that call curl, as one script for the stack in `env`. */
async function readmeScript(env: NodeJS.ProcessEnv) {
  const readme = await readFile('README.md', 'utf8');
  const moved = { 3001: env.SHIPPING_PORT, 3002: env.TRACKING_PORT, 16686: env.TRACES_PORT, 8025: env.MAIL_PORT };
  return (readme.match(/(?<=^```sh\n).*?(?=^```$)/gms) ?? [])
    .filter((block) => block.includes('curl '))
    .join('\n')
    .replace(/(?<=:)(3001|3002|16686|8025)\b/g, (port) => moved[port]);
}

/** Each call succeeds, unless a comment after it names another status. */
function promisedStatuses(script: string) {
  const calls = script.split('curl ').slice(1);
  return calls.map((call) => /# (\d{3})\b/.exec(call)?.[1] ?? expect.stringMatching(/^2/));
}

test("the README's curl lines, lesson and demo work on `waybill up`, which leaves no process", async (context) => {
  await needLocalServers(context);
  const env = await ownEnvironment();
  const stack = await waybillUp(WAYBILL, { env });

  const script = await readmeScript(env);
  expect(script).toContain('/api/shipments');
  const reportingCurl = `curl() { command curl --silent --noproxy '*' --write-out '%{stderr}%{http_code} ' "$@"; }`;
  const { stderr } = await run('bash', ['-e', '-o', 'pipefail', '-c', `${reportingCurl}\n${script}`], { env });
  expect(stderr.trim().split(' ')).toEqual(promisedStatuses(script));

  const lesson = await waybill(['plain', '1'], env);
  expect(lesson.stdout).toContain('· Sent a mail');
  expect(lesson.stdout.split(`http://127.0.0.1:${env.TRACES_PORT}/trace/`).slice(1)).toHaveLength(4);

  const { stdout } = await waybill(['demo'], env);
  expect(stdout.match(/✓ It is all one trace/g)).toHaveLength(4);
  const carrier = await waybill(['demo', 'carrier'], env);
  const outcomes = carrier.stdout.match(/(?<=✓ The outcome is )\S+/g);
  expect(outcomes).toEqual(['applied', 'duplicate', 'stale', 'bad-signature']);
  await expect(waybill(['up'], env)).rejects.toThrow('already running');

  expect(stack.output()).toMatch(/^[\d:.]+ info +shipping Created shipment/m);
  expect(stack.output()).not.toMatch(/^\{/m);

  expect(await stack.stop('SIGTERM')).toEqual({ code: 0, ended: expect.stringContaining('mongod') });
}, 400_000);

test.each(['MAIL_PORT', 'MONGO_PORT'])(
  '`waybill up` names a port that is taken, and that %s moves it',
  async (variable) => {
    const env = { ...(await ownEnvironment()), MONGO_PORT: String(await freePort()) };
    const squatter = createServer().listen(Number(env[variable]), '127.0.0.1');
    onTestFinished(() => void squatter.close());
    await once(squatter, 'listening');

    await expect(waybill(['up'], env)).rejects.toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`Port ${env[variable]} is taken. Stop what uses it, or set ${variable}.`),
    });
  },
);

test.each([
  [['demo'], 'Found no stack'],
  [['demo', 'earthquake'], 'Allowed choices are four-traces, slow-mail'],
  [['up', '--servers', '--watch'], 'cannot be used with'],
  [['load'], 'Start the stack'],
  [['load', '--rate', 'fast'], 'Give a number'],
  [['serve', 'billing'], 'Allowed choices are shipping, tracking'],
])('`waybill %s` with no stack fails and says what to do', async (args, advice) => {
  const failure = { code: 1, stderr: expect.stringContaining(advice) };
  await expect(waybill(args, await ownEnvironment())).rejects.toMatchObject(failure);
});
