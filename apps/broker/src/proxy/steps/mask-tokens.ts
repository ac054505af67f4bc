import { Transform } from 'node:stream';
import { maskTokens, maskTokensSoFar, mayHoldPat } from '../../tokens/osc/masks.js';
import type { ProxyCall } from '../proxy-call.js';
import { bufferedReply, decodedBody, hasBody, headersOfChanged } from '../reply-bodies.js';
import type { HeaderMap } from '../transport/headers.js';
import { MAX_KEPT_BYTES } from '../transport/upload.js';

export function needsMasks({ route, request }: ProxyCall): boolean {
  return route.managesOsc === true && !mayHoldPat(request.caller);
}

/** As Latin-1, each byte is one character, so all but the tokens passes unchanged. */
function maskingStream(): Transform {
  let held = '';
  return new Transform({
    transform(chunk: Buffer, _, done) {
      const { masked, rest } = maskTokensSoFar(held + chunk.toString('latin1'));
      held = rest;
      done(null, Buffer.from(masked, 'latin1'));
    },
    flush: (done) => done(null, Buffer.from(maskTokens(held), 'latin1')),
  });
}

function maskedHeaders(headers: HeaderMap): HeaderMap {
  const masked = Object.entries(headers).map(([name, value = []]) => [
    name,
    typeof value === 'string' ? maskTokens(value) : value.map(maskTokens),
  ]);
  return Object.fromEntries(masked) as HeaderMap;
}

/** Last, so that it sees all that the caller will. */
export class MaskTokens {
  run(call: ProxyCall): Promise<void> | void {
    if (!needsMasks(call)) return;
    const { reply } = call;
    reply.headers = maskedHeaders(reply.headers);
    if (!hasBody(call)) return;
    const { 'content-length': length, 'content-encoding': encoding } = reply.headers;
    const isSmall = Number(length) <= MAX_KEPT_BYTES && !encoding && reply.status !== 206;
    return isSmall ? this.maskWhole(call) : this.maskAsItComes(call);
  }

  /** Most replies are small, and this way keep a stated length. */
  private async maskWhole(call: ProxyCall): Promise<void> {
    const { reply } = call;
    const body = await reply.smallBody();
    if (!body) return this.maskAsItComes(call);
    const masked = Buffer.from(maskTokens(body.toString('latin1')), 'latin1');
    call.bytesReturned = masked.length;
    call.reply = bufferedReply(reply.status, headersOfChanged(reply), masked);
  }

  private maskAsItComes(call: ProxyCall): void {
    const { reply } = call;
    const body = decodedBody(call).pipe(maskingStream());
    call.reply = {
      status: reply.status,
      headers: headersOfChanged(reply),
      pipe(out) {
        // Sends the headers, which the reader of a quiet log waits for.
        out.write('');
        body.pipe(out);
      },
      smallBody: () => Promise.resolve(undefined),
      discard: () => reply.discard(),
    };
  }
}
