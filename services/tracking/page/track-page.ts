// The public page: plain HTML, with no script.
import { cleaned, shipmentNumber } from '../../../shared/contracts/shipment-number.ts';
import { type Html, html } from '../../../shared/http/html.ts';
import type { FailureKind } from '../../../shared/result.ts';
import type { TrackingView } from '../tracking.ts';
import { items, wordsFor } from '../wording.ts';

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
  .soft {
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
    line-height: 1;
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
const TROUBLE: Partial<Record<FailureKind | 'typo' | 'unknown', [title: string, advice: string]>> = {
  invalid: ['That is not a shipment number', CHECK],
  'not-found': ['Shipment not found', CHECK],
  typo: ['That number has a typo', 'At least one digit is wrong. Please compare it with the mail that we sent you.'],
  unknown: ['Shipment not found', 'We know no shipment with this number. Please check it, or ask the sender.'],
  'rate-limited': ['Too many tries', 'Please wait a minute, and then try again.'],
};

/** In each page, `action` is the path that the form goes to. */
export function trackingPage(action: string, { number, shipmentDetails, historyItems }: TrackingView): Html {
  const { label, sentence, toCity } = wordsFor(historyItems.at(-1)!);
  const { carrier, city, itemCount } = shipmentDetails;
  const latest = historyItems.slice(-MAX_ENTRIES);
  const timeline = latest.toReversed().map((item) => {
    const { label, time, note } = wordsFor(item);
    const when = html`<time datetime="${item.scannedAt ?? item.occurredAt}">${time}</time>`;
    return html`<li>
      <strong>${label}</strong>
      <p class="soft">${item.scannedAt && 'Scanned '}${when}</p>
      ${item.location && html`<p><bdi>${item.location}</bdi></p>`}
      ${note && html`<p class="note"><bdi>${note}</bdi></p>`}
    </li>`;
  });
  return layout(
    action,
    `${label}: shipment ${number}`,
    html`<p class="soft">Shipment ${number}</p>
      <h1>${label}</h1>
      <p>${sentence}</p>
      <p class="soft">${items(itemCount)}${toCity && html` to <bdi>${city}</bdi>`}, with <bdi>${carrier}</bdi></p>
      <ol aria-label="History, newest first" reversed>
        ${timeline}
      </ol>
      ${latest.length < historyItems.length && html`<p class="soft">These are the latest ${MAX_ENTRIES} of ${historyItems.length} entries.</p>`}`,
  );
}

export function formPage(action: string, typed?: string, title = 'Track a shipment', advice?: string): Html {
  const heading = html`<h1>${title}</h1>`;
  return layout(action, title, html`${heading}${advice && html`<p>${advice}</p>`}`, typed);
}

export function failurePage(action: string, kind: FailureKind, typed = ''): Html {
  const trouble = kind === 'not-found' ? whyNotFound(typed) : kind;
  const [title, advice] = TROUBLE[trouble] ?? ['We cannot tell just now', 'Please try again in a moment.'];
  return formPage(action, typed, title, advice);
}

function whyNotFound(typed: string): keyof typeof TROUBLE {
  const [issue] = shipmentNumber.safeParse(cleaned(typed)).error?.issues ?? [];
  if (!issue) return 'unknown';
  return issue.code === 'invalid_format' ? 'not-found' : 'typo';
}

function layout(action: string, title: string, content: Html, typed?: string): Html {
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
            <input id="number" name="number" value="${typed}" inputmode="numeric" autocomplete="off" required />
            <button>Track</button>
          </form>
        </main>
      </body>
    </html>`;
}
