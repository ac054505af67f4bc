import { Readable } from 'node:stream';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';

/** A body up to this size is kept, so that it can be sent again. */
export const MAX_KEPT_BYTES = 64 * 1024;
const NO_BYTES = Buffer.alloc(0);

export function uploadTooLarge(maxBytes: number): Problem {
  return new Problem(
    'too_large',
    `The body is larger than ${maxBytes / 2 ** 20} MiB, which PROXY_MAX_UPLOAD_MIB allows.`,
  );
}

/** The caller's body. Nothing is read until it is asked for. */
export class Upload {
  /** The whole body, once it has been read and if it is small enough to keep. */
  bytes?: Buffer;
  private kept: Buffer[] = [];
  private size = 0;
  private outlet?: Readable;
  private reading?: Promise<Buffer | undefined>;

  constructor(
    private readonly call: ProxyCall,
    /** Undefined for one that comes in chunks. */
    readonly length: number | undefined,
  ) {
    if (length === 0) this.bytes = NO_BYTES;
  }

  /** The whole body, or undefined as soon as it is known to be too large to keep, or the call has ended. */
  async whole(): Promise<Buffer | undefined> {
    if (this.bytes) return this.bytes;
    if (this.length !== undefined && this.length > MAX_KEPT_BYTES) return undefined;
    return (this.reading ??= this.read());
  }

  /** A stream of its own, since undici destroys what it is given, and the caller's connection must outlive that. */
  stream(): Readable {
    const resume = (): void => {
      if (!this.call.request.body.isPaused()) return;
      this.call.waitFor('caller');
      this.call.request.body.resume();
    };
    // The exchange hears of the same error.
    const outlet = new Readable({ read: resume }).on('close', resume).on('error', () => undefined);
    this.outlet = outlet;
    this.reading = this.read();
    return outlet;
  }

  private read(): Promise<Buffer | undefined> {
    const { call } = this;
    const request = call.request.body;
    return new Promise((resolve) => {
      const onData = (chunk: Buffer): void => {
        this.size += chunk.length;
        if (this.size > call.request.limits.maxUploadBytes)
          return call.fail(uploadTooLarge(call.request.limits.maxUploadBytes));
        const small = this.size <= MAX_KEPT_BYTES;
        // A chunk costs 200 bytes of heap, however small it is.
        if (this.kept.length > 64) this.kept = [Buffer.concat(this.kept)];
        if (small) this.kept.push(chunk);
        else if (this.kept.length > 0 || this.size === chunk.length) {
          this.kept = [];
          resolve(undefined);
        }
        // A small body is read to its end whatever upstream does, since a replay needs all of it.
        const full = !this.passOn(chunk) && !small;
        if (full) request.pause();
        call.waitFor(full ? 'upstream' : 'caller');
      };
      const onEnd = (): void => {
        this.outlet?.push(null);
        call.waitFor(this.outlet ? 'headers' : 'broker');
        if (this.size <= MAX_KEPT_BYTES) this.bytes = Buffer.concat(this.kept);
        resolve(this.bytes);
      };
      call.waitFor('caller');
      request.on('data', onData).on('end', onEnd);
      call.onEnd(() => {
        request.off('data', onData).off('end', onEnd);
        this.outlet?.destroy();
        resolve(undefined);
      });
    });
  }

  /** False if upstream has more than it can take. */
  private passOn(chunk: Buffer): boolean {
    if (!this.outlet || this.outlet.destroyed) return true;
    this.call.bytesSent += chunk.length;
    return this.outlet.push(chunk);
  }
}
