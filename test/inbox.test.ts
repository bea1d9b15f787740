// The inbox of `waybill up`, in a browser: Mailpit, and the basic one of a machine that has no micromamba.
import { symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createTransport } from 'nodemailer';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../shared/testing/until.ts';
import { startMailbox } from '../tools/stack/mailbox.ts';
import { freePort } from '../tools/stack/ports.ts';
import { findMailpit } from '../tools/stack/servers/mailpit.ts';
import { onPath } from '../tools/stack/servers/programs.ts';
import { axeViolations, launchBrowser, noBrowser } from './support/browser.ts';
import { startSystem } from './support/system.ts';
import { temporaryFolder } from './support/waybill-up.ts';

const EARLIER_MAIL = 'From: a@example.com\r\nTo: b@example.com\r\nSubject: From the last run\r\n\r\nHello\r\n';

/** An empty cache, and of the usual programs only npm and `scripts`. */
async function bareMachine(scripts = {}) {
  const folder = await temporaryFolder();
  await symlink(onPath('npm'), join(folder, 'npm'));
  for (const [name, text] of Object.entries(scripts)) await writeFile(join(folder, name), text, { mode: 0o755 });
  return { PATH: folder, WAYBILL_CACHE_DIR: folder };
}

async function startInbox(folder, env = {}) {
  const webPort = await freePort();
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const mailbox = await startMailbox({ folder, webPort }).finally(() => vi.unstubAllEnvs());
  onTestFinished(mailbox.close);
  const url = `http://127.0.0.1:${webPort}`;
  const api = async (path) => (await fetch(`${url}/api/v1/${path}`)).json();
  const search = async (query) => (await api(`search?query=${query}`)).messages;
  return { ...mailbox, url, api, search, smtpUrl: `smtp://127.0.0.1:${mailbox.proxy.port}` };
}

describe.skipIf(process.platform === 'win32' || noBrowser())('the inbox', () => {
  let system, browser;
  beforeAll(async () => {
    [system, browser] = await Promise.all([startSystem({}, ['shipping']), launchBrowser()]);
  });
  afterAll(() => Promise.all([system.close(), browser.close()]));

  /** Has tracking mail a new shipment, opens that mail, and clicks its button. Gives the inbox's title. */
  async function expectButtonWorks(inbox) {
    const tracking = await system.instance('tracking', { SMTP_URL: inbox.smtpUrl });
    await tracking.start();
    onTestFinished(() => tracking.stop('SIGKILL'));
    const { number } = await system.create();
    await system.update(number, 'Dispatched');
    await until('the mail is in the inbox', async () => (await inbox.search(number)).length > 0);

    await using context = await browser.newContext();
    const page = await context.newPage();
    await page.goto(inbox.url);
    await page.getByText('From the last run').waitFor();
    const title = await page.title();
    await page.getByText(`Shipment ${number}:`).click();
    const button = await until('the mail is open', async () => {
      const links = page.frames().map((frame) => frame.getByRole('link', { name: 'Track your shipment' }));
      for (const link of links) if (await link.isVisible()) return link;
    });
    await button.click();

    const isTracking = (tab) => tab.url().endsWith(`/track/${number}`);
    const opened = await until('a tab has the tracking page', () => context.pages().find(isTracking));
    expect(await opened.getByRole('heading', { level: 1 }).innerText()).toBe('Dispatched');
    const { headers } = await fetch(opened.url());
    expect(headers.get('content-security-policy')).toContain("frame-ancestors 'none'");
    return title;
  }

  async function expectApiWorks(inbox) {
    const mail = {
      from: 'a@example.com',
      to: 'Zoë <zoe@example.com>',
      subject: 'Größe',
      text: 'Hi',
      html: '<p>Hi</p>',
    };
    await createTransport(inbox.smtpUrl).sendMail(mail);
    const summary = { Subject: 'Größe', To: [{ Name: 'Zoë', Address: 'zoe@example.com' }] };

    const { messages } = await inbox.api('messages');
    expect(messages).toMatchObject([summary, { Subject: 'From the last run' }]);
    expect(await inbox.search('to:Zoe@example.com')).toMatchObject([summary]);
    const whole = await inbox.api(`message/${messages[0].ID}`);
    expect(whole).toMatchObject({ ...summary, Text: 'Hi', HTML: '<p>Hi</p>' });
    expect((await fetch(`${inbox.url}/api/v1/message/unknown`)).status).toBe(404);
  }

  async function folderWithEarlierMail() {
    const folder = await temporaryFolder();
    await writeFile(join(folder, '49z0586o.eml'), EARLIER_MAIL);
    return folder;
  }

  test("is Mailpit, where the mail's button opens the tracking page", async ({ skip }) => {
    await findMailpit().catch((error) => (onPath('micromamba') ? Promise.reject(error) : skip(error.message)));
    const folder = await folderWithEarlierMail();
    await (await startInbox(folder)).close();
    const inbox = await startInbox(folder);

    expect(await inbox.search('last')).toHaveLength(1);
    await expectApiWorks(inbox);
    expect(await expectButtonWorks(inbox)).toContain('Mailpit');
    expect(await (await fetch(`${inbox.url}/api/v1/info`)).json()).toMatchObject({ LatestVersion: 'disabled' });
  });

  test("is a basic one without micromamba, where the mail's button and Mailpit's API work too", async () => {
    const inbox = await startInbox(await folderWithEarlierMail(), await bareMachine());

    await expectApiWorks(inbox);
    expect(await expectButtonWorks(inbox)).toBe('Inbox');
  });

  test('is the basic one when micromamba fails, keeps its mails, and runs no script of theirs', async () => {
    const [folder, machine] = [await temporaryFolder(), await bareMachine({ micromamba: '#!/bin/sh\nexit 1' })];
    const subject = '<b>Größe</b>';
    const html = '<title>Still</title><p>Hello</p><script>document.title = "Ran"</script>';
    const first = await startInbox(folder, machine);
    await createTransport(first.smtpUrl).sendMail({ from: 'a@example.com', to: 'b@example.com', subject, html });
    await first.close();
    const inbox = await startInbox(folder, machine);

    await using page = await browser.newPage();
    await page.goto(inbox.url);
    expect(await axeViolations(page)).toEqual([]);
    await page.getByRole('link', { name: subject }).click();
    await page.getByText('Hello').waitFor();
    expect(await page.title()).toBe('Still');
    expect((await fetch(`${inbox.url}/mail?id=unknown`)).status).toBe(404);
  });
});
