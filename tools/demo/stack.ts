export type Part = 'rabbitmq' | 'redis' | 'mail' | 'collector';

/** The running stack, as far as the demo disturbs and reads it. */
export interface Stack {
  links(traceId: string): string[];
  inboxHas(number: string): Promise<boolean>;
  /** Makes tracking forget one shipment: its document and its cache key. */
  forget(number: string): Promise<void>;
  /** The part refuses connections. */
  stop(part: Part): Promise<void>;
  /** The part takes connections and says nothing. */
  freeze(part: Part): Promise<void>;
  /** The mail server answers each recipient with this SMTP code. */
  refuseMail(code: number): Promise<void>;
  /** Undoes `stop`, `freeze` and `refuseMail`. */
  restore(): Promise<void>;
}
