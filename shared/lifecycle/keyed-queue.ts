/** @deprecated A path of an earlier release. */ export * from '../async/keyed-queue.ts';
