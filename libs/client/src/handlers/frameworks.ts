// Gives the flows each framework's shape. The types name only what is used, so no framework is a dependency.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { BrokerClient } from '../broker-client.js';
import type { BrowserFlow, HandledRequest, Outcome } from './browser-flow.js';
import { connectFlow, signInFlow } from './flows.js';
import type { ConnectHandlerOptions, Handlers, SignInHandlerOptions } from './options.js';

type Step<Request, Reply> = (request: Request, reply: Reply) => Promise<Outcome>;

/** Your hooks decide the exact types of the request and the reply. */
export interface HandlerFactory<AnyRequest, AnyReply, Handler> {
  signIn<Request extends AnyRequest, Reply extends AnyReply>(
    options: SignInHandlerOptions<Request, Reply>,
  ): Handlers<Handler>;
  connect<Request extends AnyRequest, Reply extends AnyReply>(
    options: ConnectHandlerOptions<Request, Reply>,
  ): Handlers<Handler>;
}

function factory<AnyRequest extends HandledRequest, AnyReply, Handler>(
  broker: BrokerClient,
  adapt: (step: Step<AnyRequest, AnyReply>) => Handler,
): HandlerFactory<AnyRequest, AnyReply, Handler> {
  function handlersOf<Request extends AnyRequest, Reply extends AnyReply>(
    flow: BrowserFlow<Request, Reply>,
  ): Handlers<Handler> {
    const handler = (name: keyof Handlers<Handler>): Handler =>
      adapt((request, reply) => flow[name](request as Request, reply as Reply));
    return {
      start: handler('start'),
      finish: handler('finish'),
      account: handler('account'),
      signOut: handler('signOut'),
    };
  }
  return {
    signIn: (options) => handlersOf(signInFlow(broker, options)),
    connect: (options) => handlersOf(connectFlow(broker, options)),
  };
}

type NodeHandler = (
  request: IncomingMessage,
  response: ServerResponse,
  next?: (error: unknown) => void,
) => Promise<void>;

/** For Express, and for `node:http`. What your own hooks throw goes to `next`, or else rejects. */
export function expressHandlers(
  broker: BrokerClient,
): HandlerFactory<IncomingMessage, ServerResponse, NodeHandler> {
  return factory<IncomingMessage, ServerResponse, NodeHandler>(
    broker,
    (step) => async (request, response, next) => {
      try {
        const outcome = await step(request, response);
        if ('result' in outcome || response.headersSent) return;
        if (outcome.cookie) response.appendHeader('set-cookie', outcome.cookie);
        response.writeHead(outcome.status, outcome.headers).end(outcome.body);
      } catch (error) {
        if (!next) throw error;
        next(error);
      }
    },
  );
}

export interface FastifyLikeReply {
  readonly sent: boolean;
  code(status: number): unknown;
  header(name: string, value: string): unknown;
  send(body?: string): unknown;
}

type FastifyHandler = (request: HandledRequest, reply: FastifyLikeReply) => Promise<unknown>;

export function fastifyHandlers(
  broker: BrokerClient,
): HandlerFactory<HandledRequest, FastifyLikeReply, FastifyHandler> {
  return factory<HandledRequest, FastifyLikeReply, FastifyHandler>(
    broker,
    (step) => async (request, reply) => {
      const outcome = await step(request, reply);
      if (reply.sent) return reply;
      if ('result' in outcome) return outcome.result ?? reply;
      if (outcome.cookie) reply.header('set-cookie', outcome.cookie);
      for (const [name, value] of Object.entries(outcome.headers)) reply.header(name, value);
      reply.code(outcome.status);
      return reply.send(outcome.body);
    },
  );
}

type WebHandler = (request: Request) => Promise<Response>;

function responseOf(outcome: Outcome): Response {
  if (!('result' in outcome)) return new Response(outcome.body, outcome);
  // A copy, since the headers of `Response.redirect()` cannot be changed.
  if (outcome.result instanceof Response) return new Response(outcome.result.body, outcome.result);
  throw new TypeError('onFailure must return a Response.');
}

/** For Next.js, Hono and whatever else takes a `Request`. A hook's `reply` is headers to add to the response. */
export function webHandlers(broker: BrokerClient): HandlerFactory<Request, Headers, WebHandler> {
  return factory<Request, Headers, WebHandler>(broker, (step) => async (request) => {
    const added = new Headers();
    const outcome = await step(request, added);
    if ('cookie' in outcome && outcome.cookie) added.append('set-cookie', outcome.cookie);
    const response = responseOf(outcome);
    added.forEach((value, name) => response.headers.append(name, value));
    return response;
  });
}
