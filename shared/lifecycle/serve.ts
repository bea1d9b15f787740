/** @deprecated A path of an earlier release. */ export { serve } from './preload.ts';
