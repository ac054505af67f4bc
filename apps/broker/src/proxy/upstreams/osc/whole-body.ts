import { Problem } from '../../../server/http/problem.js';
import type { ProxyCall } from '../../proxy-call.js';

const MAX_BYTES = 1024 * 1024;
const TOO_LARGE = new Problem('too_large', "The body of this route of OSC's is larger than 1 MiB.");

/** An option may hold a whole script, so this reads more than the proxy keeps for a second try. */
export async function wholeBody(call: ProxyCall): Promise<Buffer> {
  const { upload } = call;
  if (upload.bytes) return upload.bytes;
  if ((upload.length ?? 0) > MAX_BYTES) throw TOO_LARGE;
  const chunks: Buffer[] = [];
  for await (const chunk of upload.stream()) {
    if (call.bytesSent > MAX_BYTES) throw TOO_LARGE;
    chunks.push(chunk as Buffer);
  }
  // The stream counted them, but upstream has had none yet.
  call.bytesSent = 0;
  call.waitFor('broker');
  return Buffer.concat(chunks);
}
