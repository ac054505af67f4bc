import type { ProxyCall } from '../proxy-call.js';
import { isWebSocket, parseTarget } from '../target.js';
import { readRequestHead } from '../transport/headers.js';
import { Upload } from '../transport/upload.js';

export class ParseRequest {
  run(call: ProxyCall): void {
    call.target = parseTarget(call.request);
    const { headers, length } = readRequestHead(call.request.rawHeaders, isWebSocket(call.target));
    call.headers = headers;
    call.upload = new Upload(call, length);
  }
}
