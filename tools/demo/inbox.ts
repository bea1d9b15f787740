import { z } from 'zod';
import { addresses } from '../stack/addresses.ts';

export async function mailpit(path: string, init?: RequestInit): Promise<unknown> {
  const url = `${addresses().mail}/api/v1/${path}`;
  const response = await fetch(url, { ...init, signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`The inbox answered ${response.status} at ${url}: ${await response.text()}`);
  return response.json();
}

/** The local stack's basic inbox answers this search too. */
export async function inboxHas(number: string): Promise<boolean> {
  const found = z.object({ messages: z.array(z.unknown()) }).parse(await mailpit(`search?query=${number}`));
  return found.messages.length > 0;
}
