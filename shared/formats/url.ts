import { accepts } from './accepts.ts';

export const ESCAPE_ADVICE =
  'must have its special characters escaped: in a password write % as %25, / as %2F, ? as %3F, # as %23, @ as %40 and a comma as %2C';

/** A client crashes on a bare `%`. It takes a bare `/`, `?` or `#` in a password for the end of the host. */
export function hasSoundEscapes(url: string): boolean {
  const hasCutPassword = /^[^/]*\/\/[^/?#@[]*:(?!\d+[/?,])[^@]*[/?#].*@/.test(url);
  return accepts(decodeURIComponent, url) && !hasCutPassword;
}
