import type { AnyValue } from '@opentelemetry/api';
import { read } from './errors.ts';
import { asText, redact, UNREADABLE } from './redact.ts';

type HoleName<Hole> = Hole extends `@${infer Name}` ? Name : Hole;
type Holes<Template> = Template extends `${string}{${infer Hole}}${infer Rest}` ? HoleName<Hole> | Holes<Rest> : never;

/** One value for each hole. Text built at run time is no template, so users' text cannot become one. */
export type ValuesOf<Template extends string> = string extends Template
  ? never
  : [Holes<Template>] extends [never]
    ? []
    : [Record<Holes<Template>, unknown>];

export interface Rendered {
  message: string;
  properties: Record<string, AnyValue>;
}

/** `{Name}` is a value as text, `{@Name}` keeps its structure. */
export function render(template: string, values: Record<string, unknown>): Rendered {
  const properties: Record<string, AnyValue> = {};
  const message = template.replace(/\{(@?)(\w+)\}/g, (_, structured: string, name: string) => {
    const value = redact(name, read(values, name, UNREADABLE));
    const text = asText(value);
    properties[name] = typeof value === 'object' && !structured ? text : value;
    return text;
  });
  return { message, properties };
}
