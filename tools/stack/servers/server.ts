import type { Daemon, DaemonOptions } from '../daemon.ts';

export interface ServerOptions extends Pick<DaemonOptions, 'signal' | 'onCrash'> {
  /** Holds the server's data and log. */
  folder: string;
  /** A free one if left out. */
  port?: number;
  /** Further flags, for mongod and for redis-server. */
  mongoFlags?: string[];
  redisFlags?: string[];
}

export interface Server extends Daemon {
  port: number;
  url: string;
}

export interface InboxOptions extends Pick<ServerOptions, 'folder' | 'signal' | 'onCrash'> {
  smtpPort: number;
  webPort: number;
}

export interface Inbox {
  stop(): Promise<void>;
}
