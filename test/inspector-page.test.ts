import { afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { startInspector } from '../tools/inspector/inspector.ts';
import { axeViolations, launchBrowser, noBrowser } from './support/browser.ts';
import { buildTrace, deadLetterTrace, eventfulTrace } from './support/sample-traces.ts';

const DESKTOP = { width: 1280, height: 800 };
const PHONE = { width: 360, height: 740 };
const HOSTILE = `"'></title></dd><img src=x onerror="window.hacked=1"><script>window.hacked=1</script>`;

function lookUp() {
  const { trace, span, log } = buildTrace();
  const request = span(undefined, 'GET /api/tracking/:number', 100, 110, {
    service: 'tracking',
    attributes: { 'shipment.number': '96385074' },
  });
  log(request, 105, 'warn', 'Not Dispatched yet', { Place: 'New York' });
  return trace;
}

test.each([
  ['q=12345670', ['POST']],
  ['q=9638 5074', ['GET']],
  ['q=ORDER-7', ['POST']],
  ['q=dispatched', ['GET', 'POST']],
  ['q=NewState=Dispatched', ['POST']],
  ['q=NewState=Dispatch', []],
  ['q=Place="New York"', ['GET']],
  ['q=smtp 96385074', []],
  ['errors=on', ['POST']],
  ['minMs=11', ['POST']],
  ['q=&minMs=', ['GET', 'POST']],
])('the search %s finds %j', async (query, methods) => {
  const inspector = await startInspector();
  onTestFinished(() => inspector.close());
  for (const trace of [deadLetterTrace(), lookUp()]) {
    inspector.store.addSpans(trace.spans);
    inspector.store.addLogs(trace.logs);
  }

  const list = await (await fetch(`${inspector.url}/?${query}`)).text();
  expect(list.match(/(GET|POST)(?= \/api)/g) ?? []).toEqual(methods);
});

test.each([
  ['q=checked', true],
  ['q=currency=EUR', true],
  ['q=rangeerror', true],
  ['q=reason=reorder', true],
  ['q=charged Coupon=SPRING', true],
  ['errors=on', true],
  ['q=currency=USD', false],
])('whether the search %s finds a trace by its events and links: %s', async (query, found) => {
  const inspector = await startInspector();
  onTestFinished(() => inspector.close());
  inspector.store.addSpans(eventfulTrace().spans);

  const list = await (await fetch(`${inspector.url}/?${query}`)).text();
  expect(list.includes('PUT /api/orders')).toBe(found);
  expect(list).not.toMatch(/shipment/i);
});

describe.skipIf(noBrowser())("the inspector's page", () => {
  let browser, inspector, page, deadLetter;

  function add(trace) {
    inspector.store.addSpans(trace.spans);
    inspector.store.addLogs(trace.logs);
    return trace;
  }
  const open = (path) => page.goto(inspector.url + path);
  const texts = async (selector) =>
    (await page.locator(selector).allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim());
  const focused = () => page.locator(':focus').innerText();

  async function tabTo(text) {
    for (let i = 0; i < 30; i++) {
      await page.keyboard.press('Tab');
      if ((await focused()).includes(text)) return;
    }
    throw new Error(`Tab never reached "${text}"`);
  }

  async function reopenWith(options) {
    await page.close();
    page = await browser.newPage(options);
  }

  beforeAll(async () => {
    browser = await launchBrowser();
    return () => browser.close();
  });
  beforeEach(async () => {
    inspector = await startInspector();
    page = await browser.newPage({ viewport: DESKTOP });
    deadLetter = add(deadLetterTrace());
  });
  afterEach(async () => {
    await page.close();
    await inspector.close();
  });

  test('tells the story of a dead letter', async () => {
    await open(`/trace/${deadLetter.id}`);

    expect(await texts('.story h2, .story li')).toEqual([
      'Delivery to tracking.mail',
      'Try 1 failed SMTP 451',
      'waited 5.0 s',
      'Try 2: dead letter SMTP 451',
      'waited 60.0 s',
      'Replay succeeded Took 50 ms',
    ]);
    expect(await texts('.wait')).toEqual([
      'waiting in the queue 8.0 ms',
      'waiting in the queue 6.0 ms',
      'waiting for the retry 5.0 s',
      'in the dead-letter queue 60.0 s',
    ]);
    expect(await texts('.failed .error')).toHaveLength(4);
    expect(await texts('.facts div')).toContain('Slowest step smtp send, 40 ms of its own');
  });

  test('shows events, each log line once, and a link that leads to the other trace', async () => {
    const trace = add(eventfulTrace(deadLetter.spans[1]));
    await open(`/trace/${trace.id}`);

    expect(await texts(':is(.link, .event, .log) .label')).toEqual([
      `link trace ${deadLetter.id} reason=reorder`,
      'event price checked',
      'info Placed order 7',
      'event exception RangeError: No coupon',
      'error Charged the full price',
    ]);
    expect(await texts('.facts div')).toContain('Size 2 spans, 2 logs, 2 events');
    expect(await page.content()).not.toMatch(/shipment/i);
    expect(inspector.store.trace(trace.id).spans[0].events).toHaveLength(4);

    await page.getByText('price checked').click();
    expect((await texts('.event .attributes > *')).slice(0, 2)).toEqual(['currency', 'EUR']);

    await page.getByRole('link', { name: deadLetter.id }).click();
    await page.waitForURL(new RegExp(deadLetter.id));
    expect(await texts(':target .name')).toEqual(['update shipments']);
  });

  test('cuts a long story short in the middle', async () => {
    const { trace, span } = buildTrace();
    const request = span(undefined, 'POST', 0, 5);
    for (let i = 0; i < 10; i++) span(request, 'send', i * 1000, i * 1000 + 5, { kind: 'producer', error: `no. ${i}` });
    await open(`/trace/${add(trace).id}`);

    expect(await texts('.try')).toEqual([0, 6, 7, 8, 9].map((i) => `Send failed no. ${i}`));
    expect(await texts('.pause')).toContain('5 more tries');
  });

  test('colours bars by service, and failures apart from both', async () => {
    await open(`/trace/${deadLetter.id}`);
    const colours = (selector) =>
      page
        .locator(selector)
        .evaluateAll((bars) => [...new Set(bars.map((bar) => getComputedStyle(bar).backgroundColor))]);

    expect(await colours('.span:not(.failed):has(.service:text("tracking")) .bar')).toHaveLength(1);
    expect(await colours('.span .bar')).toHaveLength(3);
  });

  test.each([
    ['a desktop', DESKTOP, 'light'],
    ['a desktop in the dark', DESKTOP, 'dark'],
    ['a phone', PHONE, 'light'],
  ])('fits %s, passes axe, and draws no work as a sliver', async (_name, viewport, colorScheme) => {
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme });

    const ids = ['0'.repeat(32), add(eventfulTrace()).id, deadLetter.id];
    for (const path of ['/', '/?q=nothing', ...ids.map((id) => `/trace/${id}`)]) {
      await open(path);
      await page.locator('details').evaluateAll((all) => all.forEach((details) => (details.open = true)));
      expect(await axeViolations(page)).toEqual([]);
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(viewport.width);
    }
    const widths = await page.locator('.span .bar').evaluateAll((bars) => bars.map((bar) => bar.offsetWidth));
    expect(widths).toHaveLength(deadLetter.spans.length);
    expect(Math.min(...widths)).toBeGreaterThan(12);
  });

  test('opens the trace of a pasted header', async () => {
    await open(`/?q=00-${deadLetter.id}-00f067aa0ba902b7-01`);
    expect(page.url()).toBe(`${inspector.url}/trace/${deadLetter.id}`);
  });

  test.each([
    ['/?minMs=slow', 'number of milliseconds'],
    ['/trace/12345670', '32 hex digits'],
  ])('says what is wrong with %s', async (path, advice) => {
    expect((await open(path)).status()).toBe(400);
    expect(await page.innerText('main')).toContain(advice);
  });

  test('works by keyboard, and keeps the place while the trace grows', async () => {
    add(lookUp());
    await open('/');
    for (let i = 0; i < 3; i++) await page.keyboard.press('Tab');
    await page.keyboard.type('order-7\n');
    await page.waitForURL(/q=order-7/);
    await tabTo('POST');
    await page.keyboard.press('Enter');
    await page.waitForURL(/trace/);

    const property = page.getByText('NewState');
    await tabTo('Updated shipment');
    expect(await property.isVisible()).toBe(false);
    await page.keyboard.press('Enter');

    inspector.store.addSpans([{ ...deadLetter.spans[1], spanId: 'f'.repeat(16), name: 'latecomer' }]);
    await page.getByText('latecomer').waitFor();
    expect(await property.isVisible()).toBe(true);
    expect(await focused()).toContain('Updated shipment');
  });

  test('lists a new trace without a reload, and without touching what is being typed', async () => {
    await open('/');
    await page.getByRole('searchbox').fill('half a');
    add(lookUp());

    await page.getByRole('link', { name: 'GET' }).waitFor();
    expect(await page.getByRole('searchbox').inputValue()).toBe('half a');
  });

  test('shows a trace that arrives after its link was opened', async () => {
    const trace = lookUp();
    expect((await open(`/trace/${trace.id}`)).status()).toBe(404);
    add(trace);

    await page.getByRole('heading', { name: 'GET' }).waitFor();
    expect(await page.title()).toContain('GET');
  });

  describe('the live list', () => {
    const listed = () => page.locator('.traces li').evaluateAll((rows) => rows.map((row) => row.id));
    const news = (text) => page.getByRole('button', { name: text, exact: true });
    const addMany = (amount) => Array.from({ length: amount }, () => add(lookUp()));

    test('holds still under the pointer, says how many are new, and opens the row that was pointed at', async () => {
      await open('/');
      const box = await page.locator('.traces li').boundingBox();
      await page.mouse.move(box.x + 600, box.y + 10);
      addMany(3);

      await news('3 new traces').waitFor();
      expect(await page.locator('.traces li').boundingBox()).toEqual(box);
      expect(await axeViolations(page)).toEqual([]);
      await page.mouse.click(box.x + 600, box.y + 10);
      await page.waitForURL(`**/trace/${deadLetter.id}`);
    });

    test.each([
      ['the pointer', () => page.hover('.traces li'), () => page.mouse.move(0, 0)],
      ['the keyboard', () => tabTo('GET'), () => page.getByRole('searchbox').focus()],
      ['scrolling', () => page.evaluate(() => scrollTo(0, 300)), () => news('1 new trace').click()],
    ])('is held by %s, and moves on afterwards', async (_name, hold, release) => {
      addMany(40);
      await open('/');
      const before = await listed();
      await hold();
      const { id } = add(lookUp());

      await news('1 new trace').waitFor();
      expect(await listed()).toEqual(before);
      await release();
      await expect.poll(listed).toEqual([`trace-${id}`, ...before]);
      expect(await news('1 new trace').count()).toBe(0);
    });

    test('moves on after a row was opened in another tab, though its link keeps the focus', async () => {
      await open('/');
      await page.click('.traces a', { button: 'middle' });
      await page.mouse.move(0, 0);
      add(lookUp());

      await expect.poll(listed).toHaveLength(2);
    });

    test('moves on a touch screen only when it is asked to, and counts beyond one page', async () => {
      await reopenWith({ viewport: PHONE, hasTouch: true, isMobile: true });
      await open('/');
      addMany(120);

      await news('120+ new traces').waitFor();
      expect(await listed()).toHaveLength(1);
      await news('120+ new traces').tap();
      await page.getByRole('link', { name: 'Older traces' }).tap();
      await page.waitForURL(/before/);
      expect(await listed()).toHaveLength(21);
      expect(await axeViolations(page)).toEqual([]);
    });

    test.each([
      ['a short list', 2],
      ['a scrolled list', 40],
    ])('is as it was left after Back to %s', async (_name, length) => {
      addMany(length);
      await open('/');
      await page.locator(`#trace-${add(lookUp()).id}`).waitFor();
      const row = page.locator(`#trace-${deadLetter.id}`);
      await row.hover();
      const box = await row.boundingBox();
      addMany(2);
      await news('2 new traces').waitFor();

      await row.click();
      await page.waitForURL(/trace/);
      await page.goBack();
      await news('2 new traces').waitFor();
      expect(await row.boundingBox()).toEqual(box);

      await page.mouse.move(0, 0);
      await page.evaluate(() => scrollTo(0, 0));
      await expect.poll(listed).toHaveLength(length + 4);
    });

    test('stays off through a search, a trace, Back and a reload', async () => {
      await page.clock.install();
      await open('/');
      const live = page.getByLabel('Live');
      await live.uncheck();

      const steps = [() => open('/?q=smtp'), () => page.click('.traces a'), () => page.goBack(), () => page.reload()];
      for (const step of steps) {
        await step();
        await page.waitForLoadState();
        expect(await live.isChecked()).toBe(false);
      }
      await page.evaluate(() => (window.fetch = () => (window.asked = true)));
      await page.clock.runFor(3000);
      expect(await page.evaluate(() => window.asked)).toBeUndefined();
    });
  });

  describe('the address of a span', () => {
    const row = ({ spanId }) => page.locator(`#span-${spanId}`);
    const looks = (span) =>
      row(span).evaluate((details) => ({ open: details.open, outline: getComputedStyle(details).outlineStyle }));
    const MARKED = { open: true, outline: 'solid' };

    test.each([
      ['the pointer', (summary) => summary.click()],
      ['the keyboard', (summary) => summary.press('Enter')],
    ])('is set by %s, and shows a colleague that span, open and marked', async (_name, select) => {
      const [first, second] = deadLetter.spans;
      await open(`/trace/${deadLetter.id}`);
      for (const span of [first, second]) await select(row(span).locator('summary'));
      const address = page.url();
      expect(address).toBe(`${inspector.url}/trace/${deadLetter.id}#span-${second.spanId}`);
      expect(await looks(first)).toEqual({ open: true, outline: 'none' });

      await reopenWith({ viewport: DESKTOP });
      await page.goto(address);
      expect(await looks(second)).toEqual(MARKED);
      await page.goto(`${address}).`);
      await page.reload();
      expect(await looks(second)).toEqual(MARKED);
      expect(await axeViolations(page)).toEqual([]);

      await select(row(second).locator('summary'));
      expect(page.url()).not.toContain('#');
    });

    test("is where an attempt's card leads, and Back leads to the one before", async () => {
      const [first, second] = deadLetter.spans.filter((span) => span.kind === 'consumer' && span.error);
      await open(`/trace/${deadLetter.id}`);

      await page.getByRole('link', { name: 'Try 1 failed' }).click();
      await expect.poll(() => looks(first)).toEqual(MARKED);
      await page.getByRole('link', { name: 'Try 2: dead letter' }).click();
      await expect.poll(() => looks(second)).toEqual(MARKED);
      await page.goBack();
      await expect.poll(() => looks(first)).toEqual(MARKED);
    });

    test('works before the span has arrived, and while the trace grows', async () => {
      await page.setViewportSize({ width: 360, height: 400 });
      const trace = deadLetterTrace();
      const last = trace.spans.at(-1);
      await open(`/trace/${trace.id}#span-${last.spanId}`);
      add(trace);

      await row(last).waitFor();
      const { y } = await row(last).boundingBox();
      expect(y).toBeLessThan(400);
      inspector.store.addSpans([{ ...trace.spans[1], spanId: 'f'.repeat(16), name: 'latecomer' }]);
      await page.getByText('latecomer').waitFor();
      expect(await looks(last)).toEqual(MARKED);
      expect((await row(last).boundingBox()).y).toBeCloseTo(y, -1);
    });

    test('tells apart the two rows of a span that arrived twice', async () => {
      inspector.store.addSpans([deadLetter.spans[1]]);
      await open(`/trace/${deadLetter.id}`);
      const twins = page.locator('details', { hasText: 'update shipments' });
      await twins.last().locator('summary').click();
      await page.reload();

      expect(await twins.evaluateAll((all) => all.map((details) => details.open))).toEqual([false, true]);
    });
  });

  test("waits on a trace's own page for a header that was pasted early, even with Live off", async () => {
    const trace = lookUp();
    await open('/');
    await page.getByLabel('Live').uncheck();
    await page.getByRole('searchbox').fill(`traceresponse: 00-${trace.id}-00f067aa0ba902b7-01`);
    await page.keyboard.press('Enter');
    await page.waitForURL(`**/trace/${trace.id}`);
    add(trace);

    await page.getByRole('heading', { name: 'GET' }).waitFor();
    expect(await page.getByRole('searchbox').count()).toBe(0);

    // Each service sends its part of a trace in its own time.
    inspector.store.addSpans([{ ...trace.spans[0], spanId: 'f'.repeat(16), name: 'latecomer' }]);
    await expect.poll(() => texts('.span .name'), { timeout: 5000 }).toContain('latecomer');
  });

  test('leaves the list for the trace whose id was searched for, once it arrives', async () => {
    const trace = lookUp();
    add(eventfulTrace(trace.spans[0]));
    await open(`/?q=${trace.id}`);
    expect(await texts('.traces a')).toEqual(['PUT /api/orders']);
    add(trace);

    await page.waitForURL(`**/trace/${trace.id}`);
  });

  test("gives every time in the reader's zone, also after a refresh", async () => {
    await reopenWith({ timezoneId: 'Asia/Kathmandu' });
    await open('/');
    expect(await texts('.traces li > :first-child')).toEqual(['17:45:00']);
    const { id } = add(eventfulTrace());
    await expect.poll(() => texts('.traces li > :first-child')).toEqual(['17:45:00', '17:45:00']);

    await open(`/trace/${id}`);
    const times = (await page.textContent('main')).match(/(\d+ \w+ 2026, )?\d\d:\d\d:[\d.]+( GMT[+\d:]+)?/g);
    const ofRows = ['001', '013', '014', '015'].map((ms) => `15 Jan 2026, 17:45:00.${ms} GMT+5:45`);
    expect(times).toEqual(['17:45:00 GMT+5:45', ...ofRows]);
  });

  test('hostile text stays text', async () => {
    const { trace, span, log, event, logEvent } = buildTrace();
    const attributes = { [HOSTILE]: HOSTILE, 'order.id': HOSTILE, 'waybill.attempt': HOSTILE };
    log(
      span(undefined, HOSTILE, 0, 9, { service: HOSTILE, kind: 'consumer', error: HOSTILE, attributes }),
      1,
      'info',
      HOSTILE,
    );
    event(trace.spans[0], 2, HOSTILE, { ...attributes, 'exception.message': HOSTILE });
    logEvent(trace.spans[0], 3, HOSTILE, `${HOSTILE} again`, attributes);
    trace.spans[0].links.push({ traceId: deadLetter.id, spanId: 'f'.repeat(16), attributes });
    add(trace);

    async function expectOnlyText() {
      expect(await page.locator('body img, body script').count()).toBe(0);
      expect(await page.evaluate(() => window.hacked)).toBeUndefined();
    }
    await open(`/?${new URLSearchParams({ q: HOSTILE })}`);
    expect(await page.getByRole('searchbox').inputValue()).toBe(HOSTILE);
    await expectOnlyText();

    await open('/');
    await expectOnlyText();
    await page.getByRole('link', { name: HOSTILE }).click();
    await page.click('.span summary');
    expect((await texts('.span .attributes > *')).slice(0, 2)).toEqual([HOSTILE, HOSTILE]);
    expect(await texts('.event .label')).toEqual([`event ${HOSTILE} ${HOSTILE}`]);
    await expectOnlyText();

    await page.getByRole('link', { name: HOSTILE }).first().click();
    expect(await texts('.traces a')).toEqual([HOSTILE]);
  });
});
