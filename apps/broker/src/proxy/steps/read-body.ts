import type { ProxyCall } from '../proxy-call.js';
import { MAX_KEPT_BYTES, uploadTooLarge } from '../transport/upload.js';

/** Reads a small body of stated length, so that it can be sent in one piece. Any other is streamed. */
export class ReadBody {
  run({ upload, request: { limits } }: ProxyCall): Promise<unknown> | void {
    if (!upload.length) return;
    if (upload.length > limits.maxUploadBytes) throw uploadTooLarge(limits.maxUploadBytes);
    if (upload.length <= MAX_KEPT_BYTES) return upload.whole();
  }
}
