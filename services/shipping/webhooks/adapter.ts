import type { IncomingHttpHeaders } from 'node:http';
import type { z } from 'zod';
import type { Result } from '../../../shared/result.ts';
import type { ScanReport } from '../scan.ts';

/** One carrier's webhook format. To add a carrier, write one of these and list it in sources.ts. */
export interface Adapter {
  /** Checks a secret at start, and must refuse an empty one. Its error says what form a secret has. */
  secret: z.ZodType<string>;
  /** In lower case. A call needs one of them. */
  signatureHeader: string | string[];
  /** Checks the bytes as they came, in constant time. */
  isSigned(secret: string, bytes: Buffer, headers: IncomingHttpHeaders): boolean;
  /** Tells the operator why a call was not signed, if its headers show that. */
  whyUnsigned?(headers: IncomingHttpHeaders): string | undefined;
  /** Gives undefined for a call about no parcel. Read times with `timestamp`, so that one moment has one form. */
  read(body: unknown, headers: IncomingHttpHeaders): Result<(ScanReport & { isTest?: boolean }) | undefined>;
}
