import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { randomShipmentNumber } from '../../shared/contracts/shipment-number.ts';
import { axeViolations, launchBrowser, noBrowser } from '../support/browser.ts';
import { startSystem } from '../support/system.ts';

const PHONE = { viewport: { width: 320, height: 640 } };
const NOTE = `<img src=x onerror="alert(1)"> &amp; ${'long'.repeat(40)}`;

describe.skipIf(noBrowser())('in a browser', () => {
  let system, browser, number;
  beforeAll(async () => {
    [system, browser] = await Promise.all([startSystem(), launchBrowser()]);
    ({ number } = await system.create());
    await system.update(number, { status: 'InTransit', location: 'القاهرة', note: NOTE });
    await system.mailed(number);
    await system.tracked(number, 2);
  });
  afterAll(() => Promise.all([system.close(), browser.close()]));

  test('with JavaScript off, the form leads to the timeline', async () => {
    await using page = await browser.newPage({ ...PHONE, javaScriptEnabled: false });
    const track = async (typed) => {
      const before = page.url();
      await page.getByLabel('Shipment number').fill(typed);
      await page.getByRole('button', { name: 'Track' }).click();
      await page.waitForURL((url) => url.href !== before);
      return page.getByRole('heading', { level: 1 }).innerText();
    };
    await page.goto(system.tracking.url);

    expect(await track('//example.com')).toBe('Shipment not found');
    expect(await track('1'.repeat(300))).toBe('That is not a shipment number');
    expect(await track(` ${number.slice(0, 4)}-${number.slice(4)} `)).toBe('In transit');
    expect(page.url()).toBe(`${system.tracking.url}/track/${number}`);
    expect(await page.getByRole('listitem').allInnerTexts()).toEqual([
      expect.stringContaining(NOTE),
      expect.stringContaining('Created'),
    ]);
  });

  async function submit(page, typed) {
    await page.goto(`${system.tracking.url}/track`);
    await page.getByLabel('Shipment number').fill(typed);
    await page.getByRole('button', { name: 'Track' }).click();
    await page.waitForURL((url) => url.href !== `${system.tracking.url}/track`);
  }
  const headingOf = (page) => page.getByRole('heading', { level: 1 }).innerText();
  const fieldOf = (page) => page.getByLabel('Shipment number').inputValue();

  test('the field keeps a number that was not found, and a wrong check digit is called a typo', async () => {
    await using page = await browser.newPage();
    for (const [typed, words] of [
      ['9638 5075', /typo/],
      ['9638507', /not found[^]*8, 13 or 18 digits/],
      ['"><b>..', /not found/],
      [randomShipmentNumber(18), /not found(?![^]*(typo|digits))/],
    ]) {
      await submit(page, typed);
      expect(await page.locator('main').innerText()).toMatch(words);
      expect(await fieldOf(page)).toBe(typed);
    }

    await submit(page, `${system.tracking.url}/track/96385075`);
    expect([await headingOf(page), await fieldOf(page)]).toEqual([expect.stringContaining('typo'), '96385075']);

    expect((await page.goto(`${system.tracking.url}/track/96385075`)).status()).toBe(404);
    expect([await headingOf(page), await fieldOf(page)]).toEqual([expect.stringContaining('typo'), '96385075']);
  });

  test('a number is found with punctuation around it, typed or in a link', async () => {
    await using page = await browser.newPage();
    const link = `${system.tracking.url}/track/${number}`;
    const links = ['.', '?utm_source=mail', '/x', '#top'].map((ending) => link + ending);
    const copied = [`Shipment ${number}: In transit`, `${system.tracking.url}/track?number=${number}`];
    for (const typed of [`#${number}`, `“${number}”,`, ...links, ...copied]) {
      await submit(page, typed);
      expect([await headingOf(page), page.url()]).toEqual(['In transit', link]);
    }
    for (const ending of ['.', ').', '>', '/', '/.']) {
      await page.goto(link + ending);
      expect(await headingOf(page)).toBe('In transit');
    }
  });

  test('a link with more after the number leads to the form, which has the number', async () => {
    await using page = await browser.newPage();
    for (const ending of ['/x', '/x/y/']) {
      await page.goto(`${system.tracking.url}/track/${number}${ending}`);
      expect(await page.locator('form').count()).toBe(1);
      expect(await fieldOf(page)).toBe(number);
    }
    await page.getByRole('button', { name: 'Track' }).click();
    await page.getByRole('heading', { name: 'In transit' }).waitFor();
  });

  // This is about the HTTP cache. Playwright turns off the back/forward cache, which Chrome uses despite no-store.
  test('Back does not show a shipment that was erased meanwhile', async () => {
    await using page = await browser.newPage();
    const erased = (await system.create()).number;
    await page.goto(`${system.tracking.url}/track/${erased}`);
    expect(await headingOf(page)).toBe('Created');
    await page.goto(`${system.tracking.url}/track`);
    await system.erase(erased);
    await expect.poll(async () => (await system.lookUp(erased)).status).toBe(404);

    await page.goBack();
    expect(await headingOf(page)).toBe('Shipment not found');
    expect((await system.lookUp(number)).headers.get('cache-control')).toBe('no-store');
  });

  test.each(['light', 'dark'])('the pages pass axe and fit a phone, in %s colours', async (colorScheme) => {
    await using page = await browser.newPage({ ...PHONE, colorScheme });
    for (const path of [`/track/${number}`, '/track', '/track/123']) {
      await page.goto(system.tracking.url + path);

      expect(await axeViolations(page)).toEqual([]);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.viewport.width);
    }
  });

  test('the mail shows the note as text, fits a phone, and links to the page', async () => {
    await using page = await browser.newPage(PHONE);
    await page.setContent(system.smtp.about(number)[0].html);

    expect(await page.locator('body').innerText()).toContain(NOTE);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.viewport.width);
    expect(await page.getByRole('link').getAttribute('href')).toBe(
      `http://localhost:${system.tracking.port}/track/${number}`,
    );
  });

  test.each([
    ['shipping', 'Create the shipment of an order'],
    ['tracking', 'Where a shipment is'],
  ])('/docs of %s renders with no outside request and no error', async (name, summary) => {
    await using page = await browser.newPage();
    const trouble = [];
    page.on('console', (message) => message.type() === 'error' && trouble.push(message.text()));
    page.on('pageerror', (error) => trouble.push(error.message));
    page.on('request', (request) => new URL(request.url()).origin !== system[name].url && trouble.push(request.url()));

    await page.goto(`${system[name].url}/docs`);
    await page.getByText(summary).click();
    await page.getByRole('button', { name: 'Try it out' }).waitFor();
    expect(trouble).toEqual([]);
  });
});
