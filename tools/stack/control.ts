import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { stateFolder } from './folders.ts';
import { portOf } from './ports.ts';

export interface Description {
  pid: number;
  /** Absent if only the servers run. */
  shipping?: string;
  controlUrl: string;
}

/** What the demo may ask of a running `waybill up`, by name. */
export type Actions = Map<string, (argument: string) => unknown>;

const descriptionFile = (): string => join(stateFolder(), 'stack.json');

/** Serves the actions on loopback, at a secret address that it leaves in the state folder. Gives back its stop. */
export async function startControl(shipping: string | undefined, actions: Actions): Promise<() => Promise<void>> {
  const secret = randomUUID();
  const server = createServer(async (request, response) => {
    const [, given, name = '', argument = ''] = (request.url ?? '').split('/');
    const action = name === 'ping' ? () => undefined : actions.get(name);
    if (given !== secret || !action) return void response.writeHead(404).end();
    try {
      await action(argument);
      response.writeHead(204).end();
    } catch (error) {
      response.writeHead(500).end(String(error));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const description = { pid: process.pid, shipping, controlUrl: `http://127.0.0.1:${portOf(server)}/${secret}` };
  await writeFile(descriptionFile(), JSON.stringify(description), { mode: 0o600 });
  return async () => {
    server.close();
    await rm(descriptionFile(), { force: true });
  };
}

export async function ask({ controlUrl }: Description, action: string, argument: string = ''): Promise<void> {
  const signal = AbortSignal.timeout(10_000);
  const response = await fetch(`${controlUrl}/${action}/${argument}`, { method: 'POST', signal });
  if (response.status !== 204) {
    throw new Error(`The local stack could not do "${action}": ${response.status} ${await response.text()}`);
  }
}

/** The `waybill up` that uses this state folder, if one runs. A killed one leaves its file behind, so ask it. */
export async function findLocalStack(): Promise<Description | undefined> {
  if (!existsSync(descriptionFile())) return undefined;
  return readFile(descriptionFile(), 'utf8')
    .then(async (text) => {
      // This runs before zod is installed. Only a file that a running stack wrote leads to an answer.
      const description: Description = JSON.parse(text);
      await ask(description, 'ping');
      return description;
    })
    .catch(() => undefined);
}
