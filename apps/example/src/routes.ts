import { isValidInstanceName } from '@osaas/client-core';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { type BrokerClient, fastifyHandlers, type SignInHandlerOptions } from '#client';
import { type Form, Forms } from './forms.js';
import { Job } from './job.js';
import { sendPage, sendProblem } from './pages.js';
import { whyNotChanged } from './problems.js';
import type { Notice, Sessions } from './sessions.js';
import { SERVICE, Workspace } from './workspace.js';

const MAX_NAME_LENGTH = 20;

export function addRoutes(
  app: FastifyInstance,
  broker: BrokerClient,
  sessions: Sessions,
  { url, brokerUrl }: Record<'url' | 'brokerUrl', string>,
): void {
  const options: SignInHandlerOptions<FastifyRequest, FastifyReply> = {
    returnTo: `${url}/signed-in`,
    userId: (request) => sessions.find(request)?.userId,
    onSignIn: (connection, request, reply) => sessions.start(request, reply, connection),
    onSignOut: (request, reply) => sessions.end(request, reply),
    onFailure(failure, request, reply) {
      const session = sessions.find(request);
      if (session) return sendProblem(reply, failure, session);
      const notice = { failed: true, text: `${failure.title}. ${failure.detail}` };
      return sendPage(reply.status(failure.status), 'welcome', { notice });
    },
  };
  const auth = fastifyHandlers(broker).signIn(options);
  // Signing in again is also how a user adds a workspace, or mends one.
  app.get('/sign-in', auth.start);
  app.get('/signed-in', auth.finish);
  app.all('/sign-out', auth.signOut);
  app.get('/connections', async (_request, reply) => reply.redirect(`${await broker.getPublicUrl()}/`));

  app.get('/', async (request, reply) => {
    const session = sessions.find(request);
    if (!session) return sendPage(reply, 'welcome', {});
    // A copy, since another tab may switch the workspace while this page is read.
    const owner = { userId: session.userId, workspace: session.workspace };
    await sessions.requireConnected(session);
    const workspace = new Workspace(broker, owner);
    const [plan, balance, deployments, instances] = await Promise.all([
      workspace.plan(),
      workspace.balance(),
      workspace.deployments(),
      workspace.instancesWithHealth(),
    ]);
    const { notice } = session;
    session.notice = undefined;
    return sendPage(reply, 'workspace', {
      session,
      owner,
      notice,
      plan,
      balance,
      deployments,
      instances,
      service: SERVICE,
      isJobRunning: session.jobs.get(owner.workspace)?.isOver === false,
    });
  });

  async function changeInstance(change: 'create' | 'remove', { owner, name }: Form): Promise<Notice> {
    // The SDK puts a name into a URL as it is.
    if (name.length > MAX_NAME_LENGTH || !isValidInstanceName(name))
      return { failed: true, text: `A name is 1 to ${MAX_NAME_LENGTH} lowercase letters and digits.` };
    try {
      await new Workspace(broker, owner)[change](name);
      return { text: `${change === 'create' ? 'Created' : 'Removed'} ${name}.` };
    } catch (error) {
      return { failed: true, text: `Could not ${change} ${name}. ${whyNotChanged(error)}` };
    }
  }

  const forms = new Forms(app, sessions);
  // Every form leads back to the workspace that it names, and this one does no more.
  forms.onPost('/workspace', () => undefined);
  forms.onPost('/create', (form) => changeInstance('create', form));

  forms.onGet('/log', 'log', async ({ owner, name }) => {
    const workspace = new Workspace(broker, owner);
    if (!(await workspace.instances()).some((instance) => instance.name === name)) return undefined;
    return { name, log: await workspace.log(name) };
  });

  forms.askBefore('/remove', async ({ owner, name }) => {
    const instances = await new Workspace(broker, owner).instances();
    if (!instances.some((instance) => instance.name === name)) return undefined;
    const title = `Remove ${name} from ${owner.workspace}?`;
    return { title, detail: 'This cannot be undone.', button: 'Remove', name };
  });
  forms.onPost('/remove', (form) => changeInstance('remove', form));

  async function runJob({ session: { jobs }, owner }: Form): Promise<undefined> {
    let job = jobs.get(owner.workspace);
    if (!job || job.isOver) jobs.set(owner.workspace, (job = await Job.start(broker, brokerUrl, owner)));
    await job.paused;
  }
  forms.onPost('/job', runJob, ({ owner: { userId: user, workspace } }, _request, reply) =>
    reply.redirect(`/job?${new URLSearchParams({ user, workspace: workspace ?? '' }).toString()}`, 303),
  );
  forms.onGet('/job', 'job', ({ session, owner }) => {
    const job = session.jobs.get(owner.workspace);
    return job && { job };
  });

  const signsOut = ({ session, owner }: Form): boolean => owner.workspace === session.signedInWith.workspace;
  const { signOut } = fastifyHandlers(broker).signIn({ ...options, home: '/disconnected' });
  forms.askBefore('/disconnect', (form) => ({
    title: `Disconnect ${form.owner.workspace}?`,
    detail: 'This deletes the tokens that the broker keeps for it. Your instances go on running.',
    button: signsOut(form) ? 'Disconnect and sign out' : 'Disconnect',
  }));
  forms.onPost(
    '/disconnect',
    async ({ session, owner: { userId, workspace } }) => {
      await broker.disconnect(userId, { workspace });
      session.workspace = session.signedInWith.workspace;
      return { text: `Disconnected ${workspace}.` };
    },
    (form, request, reply) => (signsOut(form) ? signOut(request, reply) : reply.redirect('/', 303)),
  );
  app.get('/disconnected', (request, reply) => {
    if (sessions.find(request)) return reply.redirect('/');
    const text = 'Your workspace is no longer connected, so you are signed out.';
    return sendPage(reply, 'welcome', { notice: { text } });
  });
}
