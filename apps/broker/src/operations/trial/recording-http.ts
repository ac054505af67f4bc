import type { Settings } from '#config';
import { type Fields, fieldsOf, Http, type HttpReply, type HttpRequest } from '#providers';
import type { Redactor } from './redactor.js';

/** Shows the steps the reply itself, of which a Provider passes on only what the broker keeps. */
export class RecordingHttp extends Http {
  /** Undefined if the last request got no answer. */
  lastReply?: HttpReply;

  constructor(
    settings: Settings,
    private readonly redactor: Redactor,
  ) {
    super(settings);
  }

  get lastFields(): Fields {
    return (this.lastReply && fieldsOf(this.lastReply)) ?? {};
  }

  override async send(url: string, request: HttpRequest): Promise<HttpReply> {
    this.lastReply = undefined;
    const reply = await super.send(url, request);
    this.lastReply = reply;
    // A registration's reply repeats the request, whose words a later refusal may need.
    const { client_id: registered } = this.lastFields;
    const issuing = registered === undefined || 'access_token' in this.lastFields;
    if (request.method === 'POST' && reply.status < 300 && issuing) this.redactor.learn(this.lastFields);
    return reply;
  }
}
