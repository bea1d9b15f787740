/** @deprecated A path of an earlier release. */ export * from '../async/single-flight.ts';
