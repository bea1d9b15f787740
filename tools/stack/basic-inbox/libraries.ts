import { createRequire, findPackageJSON } from 'node:module';
import { delimiter, dirname, join } from 'node:path';
import { cached, onPath, run } from '../servers/programs.ts';

type Libraries = Pick<typeof import('smtp-server'), 'SMTPServer'> & Pick<typeof import('mailparser'), 'simpleParser'>;

/** Nodemailer's SMTP server and mail parser. They go into the cache, so that no user's node_modules holds them. */
export async function loadLibraries(signal?: AbortSignal): Promise<Libraries> {
  const { devDependencies } = createRequire(import.meta.url)(findPackageJSON(import.meta.url) ?? '');
  const packages = ['smtp-server', 'mailparser'].map((name) => `${name}@${devDependencies[name]}`);
  const folder = await cached({
    name: packages.join('+'),
    program: 'the basic inbox',
    needs: 'npm, with access to its registry',
    instead: 'Put mailpit on the PATH',
    possible: Boolean(onPath('npm')),
    async unpack(target) {
      // npm has to run on this Node, or it picks packages for an older one.
      const env = { ...process.env, PATH: [dirname(process.execPath), process.env.PATH].join(delimiter) };
      const flags = [`--prefix=${target}`, '--no-global', '--ignore-scripts', '--no-audit'];
      await run('npm', ['install', ...flags, ...packages], { env, signal });
    },
  });
  const require = createRequire(join(folder, 'package.json'));
  return { SMTPServer: require('smtp-server').SMTPServer, simpleParser: require('mailparser').simpleParser };
}
