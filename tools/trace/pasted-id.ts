import { findTraceId } from '../../shared/testing/model.ts';

const IN_A_HEADER = /\b[\da-f]{2}-[\da-f]{32}-[\da-f]{16}\b/i;
const AFTER_ITS_NAME = /trace[ _.-]?id\W+[\da-f]{32}\b/i;

/** The trace id in pasted text. Headers and log lines may hold other values of 32 hex digits, such as an ETag. */
export function pastedTraceId(text: string): string | undefined {
  const surest = IN_A_HEADER.exec(text) ?? AFTER_ITS_NAME.exec(text);
  return findTraceId(surest?.[0] ?? text);
}
