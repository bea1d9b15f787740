/** @deprecated A path of an earlier release. */
export { contextOf, type TraceHeaders as Carrier, traceHeaders as carrierOf } from './trace-headers.ts';
