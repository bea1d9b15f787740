const DEFAULT_PORTS = {
  SHIPPING_PORT: 3001,
  TRACKING_PORT: 3002,
  TRACES_PORT: 16686,
  MAIL_PORT: 8025,
  OTLP_PORT: 4318,
  AMQP_PORT: 5672,
  SEQ_PORT: 8081,
  /** A free one. */
  MONGO_PORT: 0,
};

export type PortVariable = keyof typeof DEFAULT_PORTS;
export type Addresses = Record<'shipping' | 'tracking' | 'traces' | 'mail' | 'otlp' | 'amqp' | 'seq', string>;

export function hostPort(variable: PortVariable): number {
  const text = process.env[variable]?.trim();
  if (!text || text === String(DEFAULT_PORTS[variable])) return DEFAULT_PORTS[variable];
  const port = Number(text);
  if (!/^\d+$/.test(text) || port < 1 || port > 65_535) {
    throw new Error(`${variable} is "${text}". Set it to a port from 1 to 65535, or unset it.`);
  }
  return port;
}

/** Where the running stack is, with or without Docker: both read the same variables. */
export function addresses(): Addresses {
  const http = (variable: PortVariable): string => `http://127.0.0.1:${hostPort(variable)}`;
  return {
    shipping: http('SHIPPING_PORT'),
    tracking: http('TRACKING_PORT'),
    traces: http('TRACES_PORT'),
    mail: http('MAIL_PORT'),
    otlp: http('OTLP_PORT'),
    amqp: `amqp://guest:guest@127.0.0.1:${hostPort('AMQP_PORT')}`,
    seq: http('SEQ_PORT'),
  };
}
