import type { Duplex, Writable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { refusedTunnelStatus } from '#providers';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall, Reply } from '../proxy-call.js';
import type { HeaderMap } from './headers.js';
import { MAX_REPLY_HEADER_BYTES } from './upstream-agent.js';

const MAX_HELD_BYTES = 64 * 1024;
const NO_BYTES = Buffer.alloc(0);
const ODD_CODING = new Problem(
  'upstream_unreachable',
  "Upstream's reply has a Transfer-Encoding other than chunked.",
);
const ODD_SWITCH = new Problem(
  'upstream_unreachable',
  'Upstream answered 101, but not with a WebSocket that was asked for.',
);
const ABANDONED = new Error('The reply is no longer wanted.');

/** undici's messages may quote the reply, so only its code is passed on. */
function explain(error: NodeJS.ErrnoException): string {
  const proxyStatus = refusedTunnelStatus(error);
  if (proxyStatus)
    return `A proxy on the way to upstream answered ${proxyStatus}. Check HTTPS_PROXY, HTTP_PROXY and NO_PROXY, and any login in them.`;
  if (error.code === 'UND_ERR_HEADERS_OVERFLOW')
    return `Upstream's reply has over ${MAX_REPLY_HEADER_BYTES / 1024} KiB of headers. It may still have done the work.`;
  return `The connection to upstream failed (${error.code ?? 'network error'}). If the call had been sent, it may still have done the work.`;
}

/** One request to upstream. Its reply is held until the steps have seen the status, and then passed on or dropped. */
export class Exchange implements Dispatcher.DispatchHandler, Reply {
  status = 0;
  headers: HeaderMap = {};
  failure?: Problem;
  socket?: Duplex;

  private controller?: Dispatcher.DispatchController;
  private out?: Writable;
  private held: Buffer[] = [];
  private heldBytes = 0;
  /** Of a stated length, what has yet to come. */
  private outstanding = Infinity;
  private complete = false;
  private discarded = false;
  private onNoMoreToHold?: () => void;

  /** `onAnswer` is called once the reply's headers are here, or the call has ended without them. */
  constructor(
    private readonly call: ProxyCall,
    private readonly onAnswer: () => void,
  ) {
    call.onEnd(() => this.discard());
  }

  pipe(out: Writable): void {
    this.out = out;
    this.call.waitFor('upstream');
    this.call.bytesReturned += this.heldBytes;
    const start = this.held.length > 1 ? Buffer.concat(this.held) : (this.held[0] ?? NO_BYTES);
    this.held = [];
    if (this.complete || this.isBodiless) return void out.end(start);
    out.on('drain', () => this.resume());
    // Even with no bytes, this sends the headers, which the reader of an event stream waits for.
    if (out.write(start)) this.resume();
  }

  async smallBody(): Promise<Buffer | undefined> {
    if (!this.complete && !this.failure && !this.discarded && this.heldBytes <= MAX_HELD_BYTES)
      await new Promise<void>((resolve) => (this.onNoMoreToHold = resolve));
    return this.complete ? Buffer.concat(this.held) : undefined;
  }

  discard(): void {
    this.discarded = true;
    this.socket?.destroy();
    if (!this.complete) this.controller?.abort(ABANDONED);
    if (this.status === 0) this.onAnswer();
    this.onNoMoreToHold?.();
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller;
    if (this.discarded) controller.abort(ABANDONED);
    else this.call.sent = true;
  }

  onRequestUpgrade(
    _: Dispatcher.DispatchController,
    status: number,
    headers: HeaderMap,
    socket: Duplex,
  ): void {
    this.complete = true;
    this.socket = socket.on(
      'error',
      (error) => (this.failure = new Problem('upstream_unreachable', explain(error))),
    );
    // In another protocol, such as h2c, the caller could send requests that no step has seen.
    if (String(headers.upgrade).toLowerCase() === 'websocket') this.answer(status, headers);
    else this.call.fail(ODD_SWITCH);
  }

  onResponseStart(_: Dispatcher.DispatchController, status: number, headers: HeaderMap): void {
    if (status === 101) return this.call.fail(ODD_SWITCH);
    if (status < 200) return;
    // It is meant for the broker, and `fetch` would turn it into a network error.
    if (status === 407)
      return this.call.fail(new Problem('upstream_unreachable', explain(new Error('Proxy response (407)'))));
    if (String(headers['transfer-encoding'] ?? 'chunked').toLowerCase() !== 'chunked')
      return this.call.fail(ODD_CODING);
    this.outstanding = Number(headers['content-length'] ?? Infinity);
    this.answer(status, headers);
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    this.outstanding -= chunk.length;
    if (this.out) {
      this.call.bytesReturned += chunk.length;
      const hasRoom = this.out.write(chunk);
      if (!hasRoom) this.pause(controller);
      return this.call.waitFor(hasRoom ? 'upstream' : 'caller');
    }
    this.held.push(chunk);
    this.heldBytes += chunk.length;
    if (this.heldBytes <= MAX_HELD_BYTES) return;
    this.pause(controller);
    this.onNoMoreToHold?.();
  }

  onResponseEnd(): void {
    this.complete = true;
    this.out?.end();
    this.onNoMoreToHold?.();
  }

  onResponseError(_: Dispatcher.DispatchController, error: Error): void {
    if (this.discarded || this.out?.writableEnded) return;
    if (this.isBodiless || this.isEarlyRefusal) return this.onResponseEnd();
    this.failure = new Problem('upstream_unreachable', explain(error));
    if (this.out || this.status === 0) this.call.fail(this.failure);
    this.onNoMoreToHold?.();
  }

  private answer(status: number, headers: HeaderMap): void {
    this.status = status;
    this.headers = headers;
    this.call.answered = true;
    this.call.waitFor('upstream');
    this.onAnswer();
  }

  /** undici takes the length that a 304 may state for a body that went missing. */
  private get isBodiless(): boolean {
    return (
      this.status === 204 || this.status === 304 || (this.status > 0 && this.call.target.method === 'HEAD')
    );
  }

  /** Its body ends with its connection, and a server that leaves an upload unread can only end that by a reset. */
  private get isEarlyRefusal(): boolean {
    const endsAtClose = this.outstanding === Infinity && !this.headers['transfer-encoding'];
    return this.status >= 400 && endsAtClose && this.call.upload.bytes === undefined;
  }

  /** Paused on its last bytes, a whole reply would count as broken when upstream closes its idle connection. */
  private pause(controller: Dispatcher.DispatchController): void {
    if (this.outstanding > 0) controller.pause();
  }

  private resume(): void {
    this.call.waitFor('upstream');
    if (!this.complete && !this.failure) this.controller?.resume();
  }
}
