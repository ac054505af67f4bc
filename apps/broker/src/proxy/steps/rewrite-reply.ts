import type { ProxyCall, Reply } from '../proxy-call.js';
import { parseJson } from '../../server/http/json.js';

function jsonReply(status: number, value: object): Reply {
  const body = Buffer.from(JSON.stringify(value));
  return {
    status,
    headers: { 'content-type': 'application/json', 'cache-control': 'no-store' },
    pipe: (out) => out.end(body),
    smallBody: () => Promise.resolve(body),
    discard: () => undefined,
  };
}

/** For a route whose reply holds what the caller must not see. */
export class RewriteReply {
  run(call: ProxyCall): Promise<void> | void {
    const { reply, route } = call;
    const { rewriteReply } = route;
    if (!rewriteReply || reply.status >= 300) return;
    return reply.smallBody().then((body) => {
      call.reply = jsonReply(reply.status, rewriteReply(parseJson(body)));
    });
  }
}
