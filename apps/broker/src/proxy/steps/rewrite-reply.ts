import { parseJson } from '../../server/http/json.js';
import type { ProxyCall } from '../proxy-call.js';
import { jsonReply, wholeReplyBody } from '../reply-bodies.js';

/** For a route whose reply holds what the caller must not see. */
export class RewriteReply {
  run(call: ProxyCall): Promise<void> | void {
    const { reply, route } = call;
    const { rewriteReply } = route;
    if (!rewriteReply || reply.status >= 300) return;
    return wholeReplyBody(call).then((body) => {
      call.reply = jsonReply(reply.status, rewriteReply(parseJson(body)));
    });
  }
}
