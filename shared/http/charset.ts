/** @deprecated A path of an earlier release. */ export * from '../formats/charset.ts';
