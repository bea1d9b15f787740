// Compares what a release's files declared with what they declare today, by asking the compiler.
import { execFile } from 'node:child_process';
import { globSync, readFileSync, realpathSync, symlinkSync, writeFileSync, mkdirSync } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { temporaryFolder } from './waybill-up.ts';

const OPTIONS = JSON.parse(readFileSync('tsconfig.json', 'utf8')).compilerOptions;

/** Gives what the compiler printed. */
function compile(folder: string, project: object): Promise<string> {
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(project));
  const command = [resolve('node_modules/typescript/bin/tsc'), '--pretty', 'false'];
  return new Promise((done) => execFile(process.execPath, command, { cwd: folder }, (_, out, err) => done(out + err)));
}

async function emptyProject() {
  const folder = await temporaryFolder();
  symlinkSync(realpathSync('node_modules'), join(folder, 'node_modules'), 'junction');
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  return folder;
}

/** The declarations of each file of `shared/` in `source`, by a path such as `http/route`. */
export async function declarationsIn(source: string) {
  const folder = await emptyProject();
  const rootDir = resolve(source, 'shared');
  const emit = { noEmit: false, noCheck: true, declaration: true, emitDeclarationOnly: true, removeComments: true };
  const compilerOptions = { ...OPTIONS, ...emit, paths: {}, rootDir, outDir: 'out' };
  const problems = await compile(folder, { compilerOptions, include: [rootDir], exclude: [`${rootDir}/**/*.test.ts`] });
  if (problems) throw new Error(problems);

  // A class with private members would differ from every other, even from its own copy.
  const read = (file) => readFileSync(join(folder, 'out', file), 'utf8').replace(/^ *#private;\n/gm, '');
  const files = globSync('**/*.d.ts', { cwd: join(folder, 'out') });
  return new Map(files.map((file) => [file.replaceAll('\\', '/').replace('.d.ts', ''), read(file)]));
}

type Declarations = Map<string, string>;

/** Each name that a file exports, with the file that declares it and its name there. */
function* exportsOf(files: Declarations, path: string) {
  const text = files.get(path);
  const isDeclared = /^export (?:declare )?(?:function|const|let|class|interface|type) (\w+)/gm;
  for (const [, name] of text.matchAll(isDeclared)) yield { name, origin: path, originalName: name };

  for (const [, allTypes, list, from] of text.matchAll(/^export (type )?(\*|\{[^}]+\})(?: from '(.+)\.ts')?/gm)) {
    const within = (source) => [...exportsOf(files, posix.join(posix.dirname(path), source))];
    if (list === '*') yield* within(from);
    for (const [, oneType, inner, outer = inner] of list.matchAll(/(type )?(\w+)(?: as (\w+))?/g)) {
      const source = from ?? new RegExp(`^import .*\\b${inner}\\b.* from '(.+)\\.ts'`, 'm').exec(text)[1];
      yield { ...within(source).find(({ name }) => name === inner), name: outer, isType: Boolean(allTypes ?? oneType) };
    }
  }
}

/** Statements that compile only if today's export, `is`, can stand in for the released one, `was`. */
function claimsAbout(text: string, { originalName: name, isType }, was: string, is: string) {
  if (!isType && new RegExp(`^export declare \\w+ ${name}\\b`, 'm').test(text)) return `${is} satisfies typeof ${was};`;
  const count = parametersOf(text, name);
  const list = count ? `<${Array(count).fill('any')}>` : '';
  // A program may make a value of the type, and may read one.
  return `(one: ${was}${list}): ${is}${list} => one; (one: ${is}${list}): ${was}${list} => one;`;
}

function parametersOf(text: string, name: string) {
  const start = text.search(new RegExp(`^export (interface|type|declare class) ${name}<`, 'm'));
  if (start === -1) return 0;
  let [depth, count] = [0, 1];
  for (const character of text.slice(start).replaceAll('=>', '')) {
    if ('<{[('.includes(character)) depth++;
    if ('>}])'.includes(character) && --depth === 0) break;
    if (character === ',' && depth === 1) count++;
  }
  return count;
}

/**
 * The exports of `paths` that have changed or gone, as `http/route: name`, with the compiler's reason. Each released file
 * is laid beside today's, so that the types which it imports are today's, as they are for a program that was upgraded.
 */
export async function breaksOf(released: Declarations, today: Declarations, paths: string[]) {
  const folder = await emptyProject();
  const write = (path, text) => {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  };
  // A private file may have gone since. The released ones that imported it still need it.
  for (const [path, text] of released) write(`${path}.d.ts`, paths.includes(path) ? 'export {};' : text);
  for (const [path, text] of today) write(`${path}.d.ts`, text);
  for (const [path, text] of released) write(`${path}.released.d.ts`, text);

  const exported = paths.flatMap((path) => [...exportsOf(released, path)].map((one) => ({ path, ...one })));
  const lines = exported.map(({ path, name, origin, originalName, isType }, at) =>
    [
      `import * as was${at} from './${origin}.released.js';`,
      `import * as is${at} from './${path}.js';`,
      claimsAbout(released.get(origin), { originalName, isType }, `was${at}.${originalName}`, `is${at}.${name}`),
    ].join(' '),
  );
  write('claims.ts', lines.join('\n'));

  const printed = await compile(folder, { compilerOptions: { ...OPTIONS, paths: {} }, files: ['claims.ts'] });
  const breaks: Record<string, string> = {};
  for (const error of printed.split(/\n(?=\S)/).filter(Boolean)) {
    const about = exported[Number(/^claims\.ts\((\d+)/.exec(error)?.[1]) - 1];
    breaks[about ? `${about.path}: ${about.name}` : error] = error;
  }
  return breaks;
}
