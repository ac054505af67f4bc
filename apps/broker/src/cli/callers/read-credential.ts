import { createReadStream } from 'node:fs';
import { Problem } from '../../server/http/problem.js';
import { printError } from '../output.js';

const MAX_BYTES = 64 * 1024;

async function readBounded(file: string | undefined): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  try {
    for await (const chunk of (file ? createReadStream(file) : process.stdin) as AsyncIterable<Buffer>) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length > MAX_BYTES) break;
    }
  } catch (error) {
    // The name is left out: it may be the token itself.
    throw new Problem(
      'invalid_request',
      `The input cannot be read (${(error as NodeJS.ErrnoException).code}). Name a file that holds the token, or pipe the token in.`,
    );
  }
  if (bytes.length > MAX_BYTES)
    throw new Problem('invalid_request', 'The input is larger than 64 KiB. Give one token or key.');
  return bytes;
}

/** Never from an argument, which other users of the machine and the shell's history would see. */
export async function readCredential(argument: string): Promise<string> {
  const file = argument === '' || argument === '-' ? undefined : argument;
  if (!file && process.stdin.isTTY) printError('Paste the token or key, then press Enter and Ctrl-D.');
  const bytes = await readBounded(file);
  // Windows PowerShell redirects into UTF-16.
  const text = bytes.toString(bytes[0] === 0xff ? 'utf16le' : 'utf8').trim();
  const credential = text.replace(/^(authorization:\s*)?bearer(\s+|$)/i, '');
  if (credential === '') throw new Problem('invalid_request', 'The input is empty. Give one token or key.');
  return credential;
}
