/** @deprecated A path of an earlier release. */ export * from '../health/dependency.ts';
