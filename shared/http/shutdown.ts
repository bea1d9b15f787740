// Ends a server without closing a kept-alive connection under a request that is on its way.
import { once } from 'node:events';
import type { Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Part } from '../health/part.ts';

/** For this long it goes on serving, and each reply tells its client that the connection closes. */
const NOTICE_MS = 1000;

/** Call it before the server gets its handler. */
export function shutdownOf(server: Server): Part {
  const latestReplies = new Map<Socket, ServerResponse>();
  let isClosing = false;
  server.on('connection', (socket) => socket.on('close', () => latestReplies.delete(socket)));
  server.on('request', ({ socket }, response) => {
    if (isClosing) response.setHeader('connection', 'close');
    latestReplies.set(socket, response);
  });

  return {
    async drain() {
      isClosing = true;
      for (const response of latestReplies.values())
        if (!response.headersSent) response.setHeader('connection', 'close');
      if ((await promisify(server.getConnections).call(server)) > 0) await sleep(NOTICE_MS);
      await once(server.close(), 'close');
    },
    halt: () => server.close().closeAllConnections(),
  };
}
