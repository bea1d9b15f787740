/** Runs in the browser, since only the browser knows the reader's time zone. */
export const TIMES_SCRIPT = `
const FORMS = {
  clock: new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' }),
  zoned: new Intl.DateTimeFormat('en-GB', { timeStyle: 'long' }),
  full: new Intl.DateTimeFormat('en-GB', {
    day: 'numeric', month: 'short', year: 'numeric',
    hour: '2-digit', minute: '2-digit', second: '2-digit', fractionalSecondDigits: 3, timeZoneName: 'short',
  }),
};

export function showLocalTimes() {
  for (const time of document.querySelectorAll('time:not([datetime=""])')) {
    const date = new Date(time.dateTime);
    time.textContent = FORMS[time.className].format(date);
    time.title = FORMS.full.format(date);
  }
}
`;
