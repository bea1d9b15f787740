/** Runs in the browser. The server draws everything; this only asks again, and keeps the reader's place. */
export const LIVE_SCRIPT = `
import { markSelectedRow, revealSelectedRow, selectedRow } from '/selection.js';
import { showLocalTimes } from '/times.js';

const live = document.getElementById('live');
const follow = document.getElementById('follow');
const news = document.getElementById('news');
const offline = document.getElementById('offline');

// The server's markup for the live part: what is on the screen, and what it sent last.
let shown = live.innerHTML;
let latest = shown;
// A finger cannot be seen coming, so on a touch screen the list never moves by itself.
let usesTouch = matchMedia('(pointer: coarse)').matches;
// After Back the pointer may still rest on a row, and the page cannot tell until it moves.
let justCameBack = performance.getEntriesByType('navigation')[0]?.type === 'back_forward';

function listIsInUse() {
  if (!live.querySelector('.traces')) return false;
  return usesTouch || justCameBack || scrollY > 0 || live.matches(':hover, :has(:focus-visible)');
}

function show(markup) {
  const opened = [...live.querySelectorAll('details[open]')].map((details) => details.id);
  const focused = document.activeElement.closest('#live [id]')?.id;
  const selectedTop = selectedRow()?.getBoundingClientRect().top;

  live.innerHTML = shown = markup;
  news.hidden = true;
  showLocalTimes();
  markSelectedRow();
  if (live.querySelector('.traces')) history.replaceState({ list: markup }, '');

  for (const id of opened) document.getElementById(id)?.setAttribute('open', '');
  document.getElementById(focused)?.querySelector('summary, a')?.focus({ preventScroll: true });
  if (selectedTop === undefined) revealSelectedRow();
  else if (scrollY > 0 && selectedRow()) scrollBy(0, selectedRow().getBoundingClientRect().top - selectedTop);
}

function announceNewTraces(page) {
  const remainingIn = (parent) => Number(parent.querySelector('.traces')?.dataset.remaining ?? 0);
  const rows = [...page.querySelectorAll('.traces li')];
  const unseen = rows.filter((row) => !document.getElementById(row.id)).length;
  // The new ones may fill more than a page, and old ones may have been dropped meanwhile.
  const amount = Math.max(unseen, remainingIn(page) - remainingIn(live));
  const atLeast = unseen === rows.length && page.querySelector('[rel=next]') ? '+' : '';
  news.textContent = amount + atLeast + (amount === 1 ? ' new trace' : ' new traces');
  news.hidden = amount === 0;
}

// A trace arrives in parts, so a page that waits for one follows it until the reader next uses the switch.
let awaitsTrace = Boolean(live.querySelector('[data-waiting]'));
follow.addEventListener('change', () => (awaitsTrace = Boolean(live.querySelector('[data-waiting]'))));
const isFollowing = () => follow.checked || awaitsTrace;

async function refresh() {
  // Without no-store, Back would bring this answer in place of the page.
  const response = await fetch(location.href, { cache: 'no-store' });
  if (response.redirected) return location.replace(response.url);
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  // A trace that the inspector has dropped stays on the screen.
  if (!response.ok || !isFollowing()) return;

  latest = page.getElementById('live').innerHTML;
  document.title = page.title;
  if (listIsInUse()) announceNewTraces(page);
  else if (latest !== shown) show(latest);
}

function recallLive() {
  follow.checked = localStorage.getItem('live') !== 'off';
}

follow.addEventListener('change', () => localStorage.setItem('live', follow.checked ? 'on' : 'off'));
addEventListener('pageshow', ({ persisted }) => {
  recallLive();
  justCameBack ||= persisted;
});
for (const type of ['pointermove', 'keydown']) addEventListener(type, () => (justCameBack = false));
addEventListener('pointerdown', ({ pointerType }) => (usesTouch = pointerType !== 'mouse'));
news.addEventListener('click', () => {
  show(latest);
  scrollTo(0, 0);
});

// Back leads to the list as it was left.
show((justCameBack && history.state?.list) || shown);
revealSelectedRow();
recallLive();

async function poll() {
  if (isFollowing() && !document.hidden) {
    offline.textContent = await refresh().then(() => '', () => 'The inspector is not answering');
  }
  setTimeout(poll, 1000);
}
setTimeout(poll, 1000);
`;
