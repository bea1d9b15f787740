// The kit's `Database` in the test's own process, on a database of its own, behind a proxy.
import { randomUUID } from 'node:crypto';
import { MongoClient } from 'mongodb';
import { vi } from 'vitest';
import { connectMongo } from '../../shared/storage/mongo.ts';
import { startProxy } from '../../tools/stack/tcp-proxy.ts';

export async function prepareDatabase(serverUrl: string) {
  const name = `kit-${randomUUID().slice(0, 8)}`;
  const { hostname, port } = new URL(serverUrl);
  const proxy = await startProxy({ host: hostname, port: Number(port) });
  const client = new MongoClient(serverUrl, { directConnection: true });
  const cleanUp = new AsyncDisposableStack();
  cleanUp.defer(() => client.close());
  cleanUp.defer(() => client.db(name).dropDatabase());
  cleanUp.defer(() => proxy.close());

  return {
    proxy,
    /** The test's own connection, which goes round the proxy. */
    db: client.db(name),
    async connect({ indexes = {} } = {}) {
      const url = `mongodb://127.0.0.1:${proxy.port}/${name}?directConnection=true&appName=${name}`;
      const database = connectMongo(url, indexes);
      cleanUp.defer(() => database.stop());
      const [mongodb] = database.dependencies;
      const markDown = vi.spyOn(mongodb, 'markDown');
      await database.started;
      return { visits: database.collection('visits'), mongodb, markDown };
    },
    [Symbol.asyncDispose]: () => cleanUp.disposeAsync(),
  };
}

/** What each call gave, or the error that it threw. */
export const outcomes = (calls: Promise<unknown>[]) => Promise.all(calls.map((call) => call.catch((error) => error)));
