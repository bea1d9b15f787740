// The rules that the Compose file keeps. test/compose/variables.test.ts checks what Compose itself makes of it.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { expect, test } from 'vitest';
import { parse } from 'yaml';

const read = (path) => readFileSync(path, 'utf8');
const { services } = parse(read('docker-compose.yml'), { merge: true });

test.each(Object.keys(services))('%s has a pinned image and a restart policy, and publishes on loopback', (name) => {
  const { image, restart, ports = [] } = services[name];

  expect(image).toMatch(/:v?\d+\.\d+\.\d+|^waybill:local$/);
  expect(restart).toBe('unless-stopped');
  expect(ports.filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
});

// Docker passes its client's proxy variables into each container.
test.each(Object.keys(services))('%s reaches itself and the other containers past a proxy', (name) => {
  const { env_file: file, healthcheck } = services[name];
  const { NO_PROXY = '', no_proxy } = file ? parseEnv(read(file)) : {};

  expect(NO_PROXY.split(',')).toEqual(expect.arrayContaining(['localhost', '127.0.0.1', ...Object.keys(services)]));
  expect(no_proxy).toBe(NO_PROXY);
  expect(healthcheck?.test.join(' ') ?? '').not.toMatch(/wget (?!-Y off)/);
});

test('only our services and Seq have a memory limit, and each has room', () => {
  const limited = Object.entries(services).filter(([, service]) => service.mem_limit);
  const mebibytes = Object.fromEntries(limited.map(([name, { mem_limit }]) => [name, +/^(\d+)m$/.exec(mem_limit)[1]]));

  expect(Object.keys(mebibytes)).toEqual(['shipping', 'tracking', 'seq']);
  // A service peaks at about 200 MiB, and its health check starts a second Node inside the same limit.
  expect(Math.min(mebibytes.shipping, mebibytes.tracking)).toBeGreaterThanOrEqual(400);
  expect(mebibytes.seq).toBeGreaterThanOrEqual(2048);
});

test('every variable has the form ${NAME:-default}, which no version of Compose warns about or misreads', () => {
  // `$$` is a plain dollar sign. A default may hold another variable, but no other brace.
  const simple = /\$\{[A-Z_]+:-[^${}]*\}/g;
  const rest = JSON.stringify(services).replaceAll('$$', '').replaceAll(simple, '').replaceAll(simple, '');

  expect(rest.match(/\$.{0,40}/g)).toBeNull();
});

test("RabbitMQ's write-ahead log is bounded on 4.3 and on 3.10, by no key that 3.10 refuses", () => {
  const mounted = (target) => read(services.rabbitmq.volumes.find((volume) => volume.includes(target)).split(':')[0]);
  const advanced = mounted(':/etc/rabbitmq/advanced.config:');

  expect(advanced).toMatch(/^ *\{rabbit, \[\{quorum_wal_max_size_bytes, \d{8}\}\]\}/m);
  expect(advanced).toMatch(/^ *\{ra, \[\{wal_max_size_bytes, \d{8}\}\]\}/m);
  expect(mounted(':/etc/rabbitmq/conf.d/')).not.toMatch(/^quorum_queue\./m);
});

test('each start builds the checked-out code, and both services run that image', () => {
  expect(services.shipping).toMatchObject({ build: '.', pull_policy: 'build', image: services.tracking.image });
});

test('no host port is 0 by default, which Podman refuses', () => {
  const ports = Object.values(services).flatMap((service) => service.ports ?? []);

  expect(ports.filter((port) => /:-0\}|:0:/.test(port))).toEqual([]);
});

test("MongoDB may open more than Docker's 1,024 files", () => {
  expect(services.mongo.ulimits?.nofile.soft).toBeGreaterThan(10_000);
});

test('Grafana can save an edit to the dashboard', () => {
  expect(parse(read('deploy/grafana/dashboards/provider.yml')).providers[0].allowUiUpdates).toBe(true);
});

test("Grafana's gzip is off", () => {
  expect(services.grafana.environment.GF_SERVER_ENABLE_GZIP).toBe('false');
});

test.each(['shipping', 'tracking'])('%s puts its log lines on spans unless told otherwise', (name) => {
  expect(services[name].environment.LOG_SPAN_EVENTS).toBe('${LOG_SPAN_EVENTS:-true}');
});

test('docs/deploy.md names the least versions, and exactly the variables that the file reads', () => {
  const page = read('docs/deploy.md');
  const documented = /\| Variable \|[^]*?\n\n/
    .exec(page)[0]
    .match(/^\|[^|]*/gm)
    .join()
    .match(/(?<=`)[A-Z_]+(?=`)/g);

  expect(new Set(documented)).toEqual(new Set(JSON.stringify(services).match(/(?<=\$\{)\w+/g)));
  expect(page).toMatch(/Docker Engine [\d.]+ and Compose [\d.]+, or later/);
});

const { entrypoint, environment } = services.shipping;

test("shipping's entry point ends in the image's", () => {
  const own = JSON.parse(/^ENTRYPOINT (.*)/m.exec(read('Dockerfile'))[1]);

  expect(entrypoint[2]).toContain(`\nexec ${own.join(' ')} "$$@"\n`);
});

test.skipIf(process.platform === 'win32').each([
  ['none', '', ['demo']],
  ['none', '[{"name":"dhl"}]', ['dhl']],
  ['none', '[]', []],
  ['jwt', '', []],
  [' JWT ', '', []],
  ['jwt', '[{"name":"dhl"}]', ['dhl']],
])('with AUTH=%j and WEBHOOK_SOURCES=%j, shipping gets the sources %j', (AUTH, WEBHOOK_SOURCES, names) => {
  const script = entrypoint[2].replaceAll('$$', '$').replace(/^exec .*/m, 'printenv WEBHOOK_SOURCES');
  const env = { ...process.env, ...environment, AUTH, WEBHOOK_SOURCES };
  const sources = execFileSync('sh', ['-c', script], { env, encoding: 'utf8' }).trim();

  expect(JSON.parse(sources || '[]').map(({ name }) => name)).toEqual(names);
});
