/** Runs in the browser, since only the browser knows the reader's time zone. */
export const TIMES_SCRIPT = `
const clock = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });
const full = new Intl.DateTimeFormat('en-GB', {
  day: 'numeric', month: 'short', year: 'numeric',
  hour: '2-digit', minute: '2-digit', second: '2-digit', fractionalSecondDigits: 3, timeZoneName: 'short',
});

export function showLocalTimes() {
  for (const time of document.querySelectorAll('time:not([datetime=""])')) {
    const date = new Date(time.dateTime);
    time.textContent = (time.matches('.clock') ? clock : full).format(date);
  }
}
`;
