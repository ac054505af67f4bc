import { isValidInstanceName } from '@osaas/client-core';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { BrokerClient } from '#client';
import { sendPage, sendProblem } from './pages.js';
import { type Session, Sessions } from './sessions.js';
import { refusalIn, SERVICE, Workspace } from './workspace.js';

const MAX_NAME_LENGTH = 63;

interface Form {
  Body: { csrf?: unknown; name?: unknown } | undefined;
}

type Action = (session: Session, reply: FastifyReply, name: unknown) => Promise<void> | void;

export function addRoutes(app: FastifyInstance, broker: BrokerClient, url: string): void {
  const sessions = new Sessions();
  const signIn = broker.signIn({ returnTo: `${url}/signed-in` });

  app.get('/sign-in', (request, reply) => {
    const { url: consentUrl, cookie } = signIn.begin(request);
    return reply.header('set-cookie', cookie).redirect(consentUrl);
  });

  app.get('/signed-in', async (request, reply) => {
    const { userId, workspace } = await signIn.finish(request);
    sessions.start(request, reply, { userId, workspace });
    return reply.redirect('/', 303);
  });

  app.get('/', async (request, reply) => {
    const session = sessions.find(request);
    if (!session) return sendPage(reply, 'welcome', {});
    const workspace = new Workspace(broker, session);
    const [balance, instances] = await Promise.all([workspace.balance(), workspace.instances()]);
    const { notice } = session;
    session.notice = undefined;
    return sendPage(reply, 'workspace', { session, notice, balance, instances, service: SERVICE });
  });

  /** Every change is a form that carries the session's own secret, which no other site can know. */
  function onPost(path: string, action: Action): void {
    app.post<Form>(path, async (request, reply) => {
      const session = sessions.find(request);
      if (!session || !sessions.sentForm(session, request.body?.csrf)) {
        return sendProblem(reply, 403, 'This form has expired', 'Nothing was changed.');
      }
      await action(session, reply, request.body?.name);
      return reply.redirect('/', 303);
    });
  }

  function changeInstance(change: 'create' | 'remove', done: string): Action {
    return async (session, _reply, name) => {
      // The SDK puts a name into a URL as it is.
      if (typeof name !== 'string' || name.length > MAX_NAME_LENGTH || !isValidInstanceName(name)) {
        session.notice = {
          failed: true,
          text: `A name is 1 to ${MAX_NAME_LENGTH} lowercase letters and digits.`,
        };
        return;
      }
      try {
        await new Workspace(broker, session)[change](name);
        session.notice = { failed: false, text: `${done} ${name}.` };
      } catch (error) {
        const refusal = refusalIn(error);
        if (!refusal) throw error;
        session.notice = { failed: true, text: `Could not ${change} ${name}. ${refusal}` };
      }
    };
  }

  onPost('/create', changeInstance('create', 'Created'));
  onPost('/remove', changeInstance('remove', 'Removed'));
  onPost('/sign-out', (session, reply) => sessions.end(session, reply));
  onPost('/disconnect', async (session, reply) => {
    await broker.disconnect(session.userId, { workspace: session.workspace });
    sessions.end(session, reply);
  });
}
