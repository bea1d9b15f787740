/** @deprecated A path of an earlier release. */ export { redactSpans as spanGuard } from './processors.ts';
