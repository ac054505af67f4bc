import pg from 'pg';

const TIMEOUT_MS = 3000;

/** The parts of pg that its types leave out. */
interface Backend {
  processID: number;
  secretKey: number;
  sslNegotiation: string;
}
interface Line extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}

/**
 * Merely giving up on a statement that waits for a lock would leave one more backend behind at each retry.
 * The request takes the session's own way: the same server, and the same TLS. Never rejects.
 */
export function cancelStatement(client: pg.Client): Promise<void> {
  const { host, port, ssl, processID, secretKey, sslNegotiation } = client as pg.Client & Backend;
  const line = new pg.Connection({ ssl, sslNegotiation } as pg.ConnectionConfig) as Line;
  const send = (): void => line.cancel(processID, secretKey);
  line.on('connect', () => (ssl ? sslNegotiation === 'direct' || line.requestSsl() : send()));
  line.on('sslconnect', send);
  line.on('error', () => line.stream.destroy());
  if (host.startsWith('/')) line.connect(`${host}/.s.PGSQL.${port}`);
  // By now the name may lead to another server.
  else line.connect(port, (client.connection.stream as { remoteAddress?: string }).remoteAddress ?? host);
  const timer = setTimeout(() => line.stream.destroy(), TIMEOUT_MS);
  return new Promise((resolve) => line.once('end', () => resolve(clearTimeout(timer))));
}
