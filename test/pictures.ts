// Makes docs/images: plays each demo against the stack of `npm start`, and photographs the inspector's page.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { addresses } from '../tools/stack/addresses.ts';
import { launchBrowser } from './support/browser.ts';

// The pictures of each demo, in the order in which it prints its traces.
const DEMOS = {
  'four-traces': ['create', 'update', 'look-up', 'not-found'],
  'slow-mail': ['slow-mail'],
  'broker-outage': ['broker-outage'],
  'cache-outage': ['cache-outage'],
  'mail-outage': ['mail-outage'],
  'collector-outage': ['collector-outage'],
  'dead-letter': ['dead-letter'],
};

const run = promisify(execFile);
await run('pngquant', ['--version']).catch((cause) => {
  throw new Error('Install pngquant, which keeps the pictures small.', { cause });
});

const browser = await launchBrowser();
// A low window, so that each picture is as tall as its page and no taller.
const page = await browser.newPage({ viewport: { width: 1200, height: 200 } });

async function photograph(url: string, name: string) {
  const path = `docs/images/${name}.png`;
  await page.goto(url);
  await page.locator('.waterfall, .traces').waitFor();
  await page.screenshot({ path, fullPage: true });
  await run('pngquant', ['--force', '--nofs', '--output', path, path]);
  console.log(path);
}

try {
  for (const [demo, names] of Object.entries(DEMOS)) {
    const { stdout } = await run(process.execPath, ['bin/waybill.js', 'demo', demo]);
    const links = stdout.match(/^http:\S+\/trace\/\w+$/gm) ?? [];
    if (links.length !== names.length) throw new Error(`Expected ${names.length} links to traces in:\n${stdout}`);
    for (const [index, link] of links.entries()) await photograph(link, names[index]);
  }
  await photograph(`${addresses().traces}/?errors=on`, 'search');
} finally {
  await browser.close();
}
