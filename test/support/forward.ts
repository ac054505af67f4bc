// A caller of the forward proxy that sends exactly what a test says.
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { isIP } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';

export const basic = (name, password) => `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`;

export const caOf = async (broker) => (await fetch(`http://127.0.0.1:${broker.forwardPort}/ca.pem`)).text();

/** The broker's answer to a CONNECT. After a 200, `socket` is the tunnel. */
export async function connectThrough(broker, authority, login = undefined) {
  const headers = login ? { 'proxy-authorization': login } : {};
  const to = { host: '127.0.0.1', port: broker.forwardPort, agent: false };
  const request = httpRequest({ ...to, method: 'CONNECT', path: authority, headers }).end();
  const [response, socket, head] = await once(request, 'connect');
  socket.on('error', () => undefined).unshift(head);
  const closed = new Promise((resolve) => socket.once('close', resolve));
  if (response.statusCode !== 200) socket.resume();
  return {
    status: response.statusCode,
    headers: response.headers,
    error: response.headers['broker-error'],
    socket,
    closed,
  };
}

export async function startTls(socket, host, options) {
  const secure = connectTls({ socket, host, servername: isIP(host) ? undefined : host, ...options });
  await once(secure, 'secureConnect');
  return secure.on('error', () => undefined);
}

/** Starts a request on an open socket, which it leaves open. `reply` has the headers, and its `body()` the rest. */
export function openOn(socket, path, { method = 'GET', headers = {} } = {}) {
  const options = { path, method, headers: { connection: 'keep-alive', ...headers } };
  const request = httpRequest({ ...options, createConnection: () => socket }).on('error', () => undefined);
  const reply = once(request, 'response').then(([response]) => {
    response.on('error', () => undefined);
    return { status: response.statusCode, headers: response.headers, response, body: () => buffer(response) };
  });
  reply.catch(() => undefined);
  return { request, reply };
}

/** `error` is the broker's own code, if the reply is not upstream's. */
export async function finish({ request, reply }, body = undefined) {
  request.end(typeof body === 'object' ? JSON.stringify(body) : body);
  const { status, headers, body: read } = await reply;
  const text = (await read()).toString();
  const json = /^[[{]/.test(text) ? JSON.parse(text) : undefined;
  return { status, headers, text, json, error: headers['broker-error'] };
}

/** A tunnel to `url`'s host, with TLS if its scheme asks for that. Throws if the CONNECT is refused. */
export async function tunnelTo(broker, url, login, tls = {}) {
  const { hostname, host, port, protocol } = new URL(url);
  const isSecure = protocol === 'https:';
  const opened = await connectThrough(broker, `${hostname}:${port || (isSecure ? 443 : 80)}`, login);
  if (opened.status !== 200) throw Object.assign(new Error(`CONNECT: ${opened.error}`), { refusal: opened });
  const socket = isSecure
    ? await startTls(opened.socket, hostname, { ca: await caOf(broker), ...tls })
    : opened.socket;
  const open = (path, { method = 'GET', headers = {} } = {}) =>
    openOn(socket, path, { method, headers: { host, ...headers } });
  const call = (path, { body = undefined, ...options } = {}) => finish(open(path, options), body);
  return { socket, closed: opened.closed, open, call };
}
