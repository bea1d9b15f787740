import { reply } from './mail-server.ts';

/** A hook for the mail server that passes `count` calls in each second of the clock, and refuses the rest. */
export function perSecond(count: number, code = 454, text = 'Throttling failure: Maximum sending rate exceeded') {
  let second = 0;
  let passed = 0;
  async function limit() {
    const now = Math.floor(Date.now() / 1000);
    if (now !== second) [second, passed] = [now, 0];
    if (passed++ < count) return;
    limit.refusals++;
    throw reply(code, text);
  }
  limit.refusals = 0;
  return limit;
}
