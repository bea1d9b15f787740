import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';

/** Serves on loopback. Port 0 takes a free one. */
export async function listen(app: RequestListener, port: number): Promise<{ url: string; close(): Promise<void> }> {
  // Longer than any export interval, so that an exporter never writes to a connection that is just being closed.
  const server = createServer({ keepAliveTimeout: 120_000 }, app).listen(port, '127.0.0.1');
  await once(server, 'listening');
  const address = server.address();
  return {
    url: `http://127.0.0.1:${typeof address === 'object' ? address?.port : port}`,
    async close() {
      if (!server.listening) return;
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
