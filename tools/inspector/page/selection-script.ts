/** Runs in the browser. The address names the selected row of a waterfall, so that it can be sent to someone. */
export const SELECTION_SCRIPT = `
// A link that was copied from a sentence may end in punctuation.
export const selectedRow = () => document.getElementById(location.hash.replace(/^#|[^a-z0-9]+$/g, ''))?.closest('details');

/** CSS has :target for this, but that follows neither replaceState nor a row that was drawn again. */
export function markSelectedRow() {
  document.querySelector('details[aria-current]')?.removeAttribute('aria-current');
  selectedRow()?.setAttribute('aria-current', 'true');
}

export function revealSelectedRow() {
  markSelectedRow();
  const row = selectedRow();
  if (!row) return;
  row.open = true;
  row.scrollIntoView();
  row.querySelector('summary').focus({ preventScroll: true });
}

addEventListener('hashchange', revealSelectedRow);

// Enter and Space on a summary are clicks too. The row opens or closes after this has run.
addEventListener('click', ({ target }) => {
  const row = target.closest('summary')?.parentElement;
  if (!row) return;
  // These replace the address, so that Back still leads to the list.
  if (!row.open) history.replaceState(null, '', '#' + row.id);
  else if (row === selectedRow()) history.replaceState(null, '', location.pathname + location.search);
  markSelectedRow();
});
`;
