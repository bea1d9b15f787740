// The public page: plain HTML, with no script.
import { type Html, html } from '../../../shared/http/html.ts';
import type { FailureKind } from '../../../shared/result.ts';
import type { TrackingView } from '../tracking.ts';
import { items, readableTime, sentenceOf, WORDING } from '../wording.ts';

const STYLE = html`<style>
  :root {
    color-scheme: light dark;
    background: light-dark(#fff, #14181f);
    --accent: light-dark(#1558b0, #8ab8ff);
    --soft: light-dark(#525d6c, #aab4c2);
    --line: light-dark(#c9d1dc, #465060);
  }
  body {
    font:
      1rem/1.5 system-ui,
      sans-serif;
    max-width: 34rem;
    margin: 2rem auto;
    padding: 0 1.25rem;
    overflow-wrap: anywhere;
  }
  h1 {
    font-size: 2rem;
    line-height: 1.2;
    margin: 0.25rem 0;
  }
  p {
    margin: 0.125rem 0;
  }
  .soft,
  time {
    color: var(--soft);
  }
  .note {
    white-space: pre-line;
  }
  ol {
    list-style: none;
    margin: 2rem 0 1rem 0.4rem;
    padding: 0;
  }
  li {
    position: relative;
    border-left: 2px solid var(--line);
    padding: 0 0 1.25rem 1.4rem;
  }
  li:last-child {
    border-color: transparent;
  }
  li::before {
    content: '';
    position: absolute;
    left: -8px;
    width: 14px;
    height: 14px;
    border-radius: 50%;
    background: var(--line);
  }
  li:first-child::before {
    background: var(--accent);
  }
  li strong {
    display: block;
    line-height: 14px;
    margin-bottom: 0.375rem;
  }
  form {
    display: grid;
    grid-template-columns: 1fr auto;
    gap: 0.5rem;
    margin-top: 1.5rem;
  }
  label {
    grid-column: 1 / -1;
    font-weight: 600;
  }
  input,
  button {
    font: inherit;
    min-width: 0;
    padding: 0.6rem 1rem;
    border: 1px solid var(--soft);
    border-radius: 6px;
  }
  button {
    background: var(--accent);
    border: 0;
    color: Canvas;
    font-weight: 600;
    cursor: pointer;
  }
</style>`;

/** A full history of long notes would make a page of 5 MB, for anyone who asks. */
const MAX_ENTRIES = 50;
const CHECK = 'Please check the number. It has 8, 13 or 18 digits, and is in the mail that we sent you.';
const TROUBLE: Partial<Record<FailureKind, [title: string, advice: string]>> = {
  invalid: ['That is not a shipment number', CHECK],
  'not-found': ['Shipment not found', CHECK],
  'rate-limited': ['Too many tries', 'Please wait a minute, and then try again.'],
};

/** In each page, `action` is the path that the form goes to. */
export function trackingPage(action: string, { number, status, shipmentDetails, historyItems }: TrackingView): Html {
  const { label } = WORDING[status];
  const { carrier, city, itemCount } = shipmentDetails;
  const latest = historyItems.slice(-MAX_ENTRIES);
  const timeline = latest.toReversed().map(
    (item) =>
      html`<li>
        <strong>${WORDING[item.status].label}</strong>
        <time datetime="${item.occurredAt}">${readableTime(item.occurredAt)}</time>
        ${item.scannedAt && html`<p class="soft">Scanned <time datetime="${item.scannedAt}">${readableTime(item.scannedAt)}</time></p>`}
        ${item.location && html`<p><bdi>${item.location}</bdi></p>`}
        ${item.note && html`<p class="note"><bdi>${item.note}</bdi></p>`}
      </li>`,
  );
  return layout(
    action,
    `${label}: shipment ${number}`,
    html`<p class="soft">Shipment ${number}</p>
      <h1>${label}</h1>
      <p>${sentenceOf(historyItems.at(-1)!)}</p>
      <p class="soft">${items(itemCount)} to <bdi>${city}</bdi>, with <bdi>${carrier}</bdi></p>
      <ol aria-label="History, newest first" reversed>
        ${timeline}
      </ol>
      ${latest.length < historyItems.length && html`<p class="soft">These are the latest ${MAX_ENTRIES} of ${historyItems.length} entries.</p>`}`,
  );
}

export function formPage(action: string): Html {
  return layout(action, 'Track a shipment', html`<h1>Track a shipment</h1>`);
}

export function failurePage(action: string, kind: FailureKind): Html {
  const [title, advice] = TROUBLE[kind] ?? ['We cannot tell just now', 'Please try again in a moment.'];
  return layout(
    action,
    title,
    html`<h1>${title}</h1>
      <p>${advice}</p>`,
  );
}

function layout(action: string, title: string, content: Html): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="robots" content="noindex" />
        <title>${title}</title>
        <link rel="icon" href="data:," />
        ${STYLE}
      </head>
      <body>
        <main>
          ${content}
          <form action="${action}">
            <label for="number">Shipment number</label>
            <input id="number" name="number" inputmode="numeric" autocomplete="off" required />
            <button>Track</button>
          </form>
        </main>
      </body>
    </html>`;
}
