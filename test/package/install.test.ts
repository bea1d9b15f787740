import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { run, waybillUp } from '../support/waybill-up.ts';
import { node20, pack, projectOn } from './project.ts';

const sources = {
  'npm pack': pack,
  // This installs the last commit, not the work tree.
  'a git URL': async () => `git+${pathToFileURL(process.cwd())}`,
};

test.each(Object.entries(sources))('the main job runs on Node 20 from %s, in an empty folder', async (_, source) => {
  const { options, program } = await projectOn(await node20(), await source());
  const waybill = async (...args: string[]) => (await run(program, args, options)).stdout;
  const installedFiles = () => readdir(join(options.cwd, 'node_modules'), { recursive: true });
  const before = await installedFiles();

  const stack = await waybillUp(program, options);
  const [link = '', id = ''] = /http:\S+\/trace\/(\w+)/.exec(await waybill('demo')) ?? [];
  expect(await waybill('trace', id)).toMatch(/POST \/api\/shipments.*tracking\.history/s);
  expect(await (await fetch(link)).text()).toContain('<script');
  expect(await waybill('demo', 'dead-letter')).toContain('✓ The replay is part of this trace');
  expect(JSON.parse(await waybill('dlq', 'list', '--json'))).toEqual([]);
  for (const port of [options.env.SHIPPING_PORT, options.env.TRACKING_PORT]) {
    const page = `http://127.0.0.1:${port}/docs`;
    const [script] = /(?<=<script src=")[^"]+/.exec(await (await fetch(page)).text());
    expect(await (await fetch(new URL(script, page))).text()).toContain('SwaggerUIBundle');
  }

  expect(await stack.stop('SIGTERM')).toMatchObject({ code: 0 });
  expect(await installedFiles()).toEqual(before);
});

test('a plain install brings no Node and no inbox, takes at most 150 MB, and loads every entry point', async () => {
  const { options } = await projectOn(process.execPath, await pack());
  const names = await readdir(join(options.cwd, 'node_modules'));
  const { stdout: usage } = await run('du', ['-sm', 'node_modules'], options);

  expect(names.filter((name) => /^node$|^node-(linux|win)|maildev|smtp-server|mailparser/.test(name))).toEqual([]);
  expect(await readdir(join(options.cwd, 'node_modules', '.bin'))).not.toContain('node');
  expect(parseInt(usage)).toBeLessThanOrEqual(150);

  const { exports } = JSON.parse(await readFile('package.json', 'utf8'));
  const entryPoints = Object.keys(exports).filter((path) => exports[path].types);
  const imports = entryPoints.map((path) => `import '${path.replace('.', 'waybill')}';`);
  const env = {
    ...options.env,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${options.env.OTLP_PORT}`,
  };
  const args = ['--import=waybill/register', '--eval', `${imports.join('')} console.log('loaded'); process.exit();`];
  expect(await run(process.execPath, args, { ...options, env })).toEqual({ stdout: 'loaded\n', stderr: '' });
});
