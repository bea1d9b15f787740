import { html } from '../../../shared/http/html.ts';
import type { Html } from '../../../shared/http/html.ts';

/** The script keeps `live` up to date, and leaves alone `fixed`, where someone may be typing. */
export function frame(title: string, live: Html, fixed?: Html): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · Waybill</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="/style.css" />
        <script type="module" src="/live.js" blocking="render"></script>
      </head>
      <body>
        <header>
          <a href="/"><b>Waybill</b> traces</a>
          <span id="offline" role="status"></span>
          <label><input type="checkbox" id="follow" autocomplete="off" checked /> Live</label>
          <button id="news" hidden></button>
        </header>
        <main>
          ${fixed}
          <div id="live">${live}</div>
        </main>
      </body>
    </html>`;
}

export function noticePage(title: string, advice: string, { waiting = false } = {}): Html {
  return frame(
    title,
    html`<h1 ${waiting && 'data-waiting'}>${title}</h1>
      <p>${advice} <a href="/">See the recent traces.</a></p>`,
  );
}
