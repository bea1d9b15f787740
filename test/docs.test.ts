// The manual must not drift from the code: its snippets, links, paths and commands are checked against the checkout.
import { existsSync, globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';

const read = (path: string) => readFileSync(path, 'utf8');
const withoutCode = (text: string) => text.replace(/^```.*?^```$/gms, '');
const squeezed = (text: string) => text.replace(/\s+/g, ' ').trim();
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match.slice(1));
const { scripts } = JSON.parse(read('package.json'));

/** As GitHub makes them. */
function anchorsOf(page: string) {
  return found(withoutCode(read(page)), /^#+ (.+)$/gm).map(([heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

describe.each(globSync(['*.md', 'docs/*.md', 'examples/*/README.md']))('%s', (page) => {
  const text = read(page);

  test('each snippet is in the file that it names', () => {
    const missing = found(text, /^```\w+ (\S+\/\S+)\n(.*?)^```$/gms).flatMap(([file, snippet]) =>
      snippet
        .split(/^\s*(?:\/\/|#) …$/m)
        .filter((part) => !squeezed(read(file)).includes(squeezed(part)))
        .map((part) => `${file}: ${part}`),
    );
    expect(missing).toEqual([]);
  });

  test('each link leads to a file and a heading', () => {
    const broken = found(withoutCode(text), /\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g).filter(([path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    });
    expect(broken).toEqual([]);
  });

  test('each path and npm script exists', () => {
    const paths = found(text, /`((?:bin|deploy|examples|services|shared|test|tools)\/[\w./-]*)`/g).flat();
    expect(paths.filter((path) => !existsSync(path))).toEqual([]);
    const names = found(text, /npm run ([\w:-]+)/g).flat();
    expect(names.filter((name) => !scripts[name])).toEqual([]);
  });
});
