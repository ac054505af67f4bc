import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Notice, Session, Sessions } from './sessions.js';
import { sendPage, sendProblem } from './pages.js';
import { OUT_OF_DATE } from './problems.js';
import type { Owner } from './workspace.js';

type Fields = Partial<Record<'user' | 'workspace' | 'name' | 'csrf', unknown>>;

/** A session, and what one of its forms names. */
export interface Form {
  session: Session;
  owner: Owner;
  name: string;
}

type Then = (form: Form, request: FastifyRequest, reply: FastifyReply) => unknown;

const goHome: Then = (_form, _request, reply) => reply.redirect('/', 303);

/** What the page before a destructive change says. */
export interface Question {
  title: string;
  detail: string;
  button: string;
  name?: string;
}

/** Another tab may have changed the session since a page was shown, so a form acts on the user and workspace it names. */
export class Forms {
  constructor(
    private readonly app: FastifyInstance,
    private readonly sessions: Sessions,
  ) {}

  /** Every change carries the session's own secret, which no other site can know. */
  onPost(path: string, act: (form: Form) => Promise<Notice | undefined> | undefined, then = goHome): void {
    this.app.post<{ Body?: Fields }>(path, async (request, reply) => {
      const form = await this.read(request, request.body ?? {});
      if (!form || !this.sessions.sentForm(form.session, request.body?.csrf))
        return sendProblem(reply, OUT_OF_DATE, this.sessions.find(request));
      const { session, owner } = form;
      // A double click posts one page's form twice. Both get the outcome of the first.
      const content = JSON.stringify([path, request.body]);
      if (session.lastForm?.content !== content) {
        session.workspace = owner.workspace;
        session.lastForm = { content, outcome: Promise.resolve(act(form)) };
      }
      session.notice = await session.lastForm.outcome.catch((error: unknown) => {
        // So that a reload tries again.
        session.lastForm = undefined;
        throw error;
      });
      return then(form, request, reply);
    });
  }

  askBefore(path: string, ask: (form: Form) => Promise<Question | undefined> | Question): void {
    this.onGet(path, 'confirm', ask);
  }

  /** Anyone can write an address, so `load` gives nothing for a name that it has not found. */
  onGet(
    path: string,
    view: string,
    load: (form: Form) => Promise<object | undefined> | object | undefined,
  ): void {
    this.app.get<{ Querystring: Fields }>(path, async (request, reply) => {
      const form = await this.read(request, request.query);
      // If loading fails, the error page is about this workspace.
      if (form) form.session.workspace = form.owner.workspace;
      const shown = form && (await load(form));
      if (!shown) return sendProblem(reply, OUT_OF_DATE, this.sessions.find(request));
      return sendPage(reply, view, { ...shown, path, session: form.session, owner: form.owner });
    });
  }

  private async read(request: FastifyRequest, fields: Fields): Promise<Form | undefined> {
    const session = this.sessions.find(request);
    if (!session || fields.user !== session.userId) return undefined;
    await this.sessions.requireConnected(session);
    const workspace = session.workspaces.find((each) => each === fields.workspace);
    if (!workspace) return undefined;
    const name = typeof fields.name === 'string' ? fields.name : '';
    return { session, owner: { userId: session.userId, workspace }, name };
  }
}
