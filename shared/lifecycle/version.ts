import { serviceVersion } from '../version.ts';

/** @deprecated Use `serviceVersion`. */
export const VERSION: string = serviceVersion();
