// For the steps that read a reply's body, or put another in its place.
import { PassThrough, type Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Problem } from '../server/http/problem.js';
import type { ProxyCall, Reply } from './proxy-call.js';
import type { HeaderMap } from './transport/headers.js';

const MAX_WHOLE_BYTES = 8 * 1024 * 1024;

const DECODERS = new Map<string, () => Transform>([
  ['identity', () => new PassThrough()],
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);
const ABOUT_THE_BYTES = /^(content-(length|encoding|md5|digest)|(repr-)?digest|accept-ranges)$/;

export function unreadable(why: string): Problem {
  return new Problem(
    'upstream_unreachable',
    `The broker has to read this reply of OSC's, but ${why}. OSC may still have done the work.`,
  );
}

export function hasBody({ target, reply: { status, headers } }: ProxyCall): boolean {
  return target.method !== 'HEAD' && status !== 204 && status !== 304 && headers['content-length'] !== '0';
}

/** Those that still hold once the body has been changed. */
export function headersOfChanged({ headers }: Reply): HeaderMap {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !ABOUT_THE_BYTES.test(name)));
}

export function bufferedReply(status: number, headers: HeaderMap, body: Buffer): Reply {
  return {
    status,
    headers: { ...headers, 'content-length': String(body.length) },
    pipe: (out) => out.end(body),
    smallBody: () => Promise.resolve(body),
    discard: () => undefined,
  };
}

export function jsonReply(status: number, value: unknown): Reply {
  const headers = { 'content-type': 'application/json', 'cache-control': 'no-store' };
  return bufferedReply(status, headers, Buffer.from(JSON.stringify(value)));
}

/** Upstream was asked for a whole body with no compression, but need not have obeyed. A break fails the call. */
export function decodedBody(call: ProxyCall): Readable {
  const { reply } = call;
  if (reply.failure) throw reply.failure;
  if (reply.status === 206) throw unreadable('it is only a part');
  const decoder = DECODERS.get(String(reply.headers['content-encoding'] || 'identity').toLowerCase())?.();
  if (!decoder) throw unreadable('its Content-Encoding is unknown');
  decoder.on('error', () => call.fail(unreadable('it cannot be decompressed')));
  call.onEnd(() => decoder.destroy());
  reply.pipe(decoder);
  return decoder;
}

export async function wholeReplyBody(call: ProxyCall): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of decodedBody(call) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_WHOLE_BYTES) throw unreadable('it is larger than 8 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
