import { html } from '../../../shared/http/html.ts';
import type { Html } from '../../../shared/http/html.ts';
import type { Tag } from '../../trace/wording.ts';

const HUES = new Map([
  ['shipping', 222],
  ['tracking', 175],
]);

/** A service has the same colour in every trace. Reds and yellows are left to errors and waits. */
export function hueOf(service: string): string {
  const hash = [...service].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 70, 0);
  return `--hue: ${HUES.get(service) ?? 255 + hash}`;
}

export function serviceLabel(service: string): Html {
  return html`<span class="service" style="${hueOf(service)}">${service}</span> `;
}

export function tagLabel({ text, tone }: Tag): Html {
  return html`<span class="tag ${tone}">${text}</span> `;
}

/** In UTC, until the page's script puts it in the reader's zone. Only `full` has the date. */
export function timeLabel(ms: number, form: 'clock' | 'zoned' | 'full'): Html {
  const utc = new Date(ms).toJSON();
  return html`<time class="${form}" datetime="${utc}">${utc}</time>`;
}
