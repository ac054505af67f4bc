import { connect } from 'node:net';
import type pg from 'pg';

const CANCEL_REQUEST_CODE = 80877102;

/**
 * pg's timeout only stops waiting, so each retry of a statement that waits for a lock would leave one more
 * backend behind. `statement_timeout` would do this too, but is session state that PgBouncer does not track.
 */
export function cancelStatement(client: pg.PoolClient): void {
  const { host, port, processID, secretKey } = client as unknown as pg.Client & {
    processID: number;
    secretKey: number;
  };
  const request = Buffer.alloc(16);
  [request.length, CANCEL_REQUEST_CODE, processID, secretKey].forEach((value, index) =>
    request.writeInt32BE(value, 4 * index),
  );
  const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  socket.on('error', () => undefined).setTimeout(3000, () => socket.destroy());
  socket.unref().resume().write(request);
}
