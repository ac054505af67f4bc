// Turns the bytes of a reply into its text. Some servers compress whatever they were asked for.
import zlib from 'node:zlib';

type Unpack = (packed: Buffer, options: { maxOutputLength: number }) => Buffer;

const MAX_CODINGS = 3;
const GZIP_MAGIC = '1f8b';
const BYTE_ORDER_MARKS = new Map([
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
]);

/** Node has zstd from 22.15 on. */
const { zstdDecompressSync } = zlib as { zstdDecompressSync?: Unpack };

const UNPACKERS = new Map<string, Unpack[]>([
  ['gzip', [zlib.gunzipSync]],
  ['x-gzip', [zlib.gunzipSync]],
  // RFC 9110 §8.4.1.2: some send it without its wrapper.
  ['deflate', [zlib.inflateSync, zlib.inflateRawSync]],
  ['br', [zlib.brotliDecompressSync]],
  ['zstd', zstdDecompressSync ? [zstdDecompressSync] : []],
]);

function startOf(bytes: Buffer): string {
  return bytes.toString('hex', 0, 2);
}

/** Bytes that are not what their label says stay as they are: a gateway may have unpacked them already. */
function unpacked(bytes: Buffer, coding: string, maxOutputLength: number): Buffer | undefined {
  for (const unpack of UNPACKERS.get(coding) ?? []) {
    try {
      return unpack(bytes, { maxOutputLength });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') return undefined;
    }
  }
  return bytes;
}

/** Undefined if it unpacks to more than `maxBytes`. Unpacking stops there. */
export function textOf(
  body: Buffer,
  contentEncoding: string | string[] | undefined,
  maxBytes: number,
): string | undefined {
  const codings = String(contentEncoding).toLowerCase().split(',').slice(-MAX_CODINGS);
  let bytes: Buffer | undefined = body;
  for (const coding of codings.reverse()) bytes &&= unpacked(bytes, coding.trim(), maxBytes);
  if (bytes && startOf(bytes) === GZIP_MAGIC) bytes = unpacked(bytes, 'gzip', maxBytes);
  return bytes && new TextDecoder(BYTE_ORDER_MARKS.get(startOf(bytes))).decode(bytes);
}
