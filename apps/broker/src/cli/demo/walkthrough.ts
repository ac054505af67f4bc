import { setTimeout as sleep } from 'node:timers/promises';
import { listInstances } from '@osaas/client-core';
import { BrokerClient, BrokerError, type ProxiedOscContext } from '#client';
import { Job } from '#example';
import { createKey, type DemoStack } from './demo-stack.js';

const USER = 'osc:alice';
const SERVICE = 'eyevinn-test-adserver';
const BALANCE_URL = 'https://money.svc.prod.osaas.io/mytokencount';

function check(condition: unknown, failure: string): asserts condition {
  if (!condition) throw new Error(failure);
}

function cookiesFrom(response: Response): string {
  const pairs = response.headers.getSetCookie().map((cookie) => cookie.split(';')[0]);
  return pairs.join('; ');
}

/** Does what a browser and a person would. */
async function signIn(brokerUrl: string): Promise<string> {
  const start = await fetch(`${brokerUrl}/auth/signin`, { redirect: 'manual' });
  const consentUrl = start.headers.get('location');
  check(consentUrl, `the broker answered ${start.status}, not with a redirect`);
  const body = new URLSearchParams({ user: 'alice', workspace: 'alice-dev', decision: 'allow' });
  const consent = await fetch(consentUrl, { method: 'POST', body, redirect: 'manual' });
  const callbackUrl = consent.headers.get('location');
  check(callbackUrl, `the consent page answered ${consent.status}, not with a redirect`);
  const callback = await fetch(callbackUrl, { headers: { cookie: cookiesFrom(start) }, redirect: 'manual' });
  const session = await fetch(`${brokerUrl}/auth/session`, { headers: { cookie: cookiesFrom(callback) } });
  const { userId, workspace } = (await session.json()) as { userId?: string; workspace?: string };
  check(userId === USER, 'the browser got no session');
  return `${userId} in workspace ${workspace}`;
}

async function instancesWith(context: ProxiedOscContext): Promise<string> {
  const serviceToken = await context.getServiceAccessToken(SERVICE);
  const instances = (await listInstances(context, SERVICE, serviceToken)) as { name: string }[];
  check(instances.length > 0, 'the list is empty');
  return `${SERVICE}: ${instances.map(({ name }) => name).join(', ')}`;
}

/** Prints each step of the whole flow. False as soon as one fails. */
export async function walkThrough({ settings, sandbox, apiKey }: DemoStack): Promise<boolean> {
  const broker = new BrokerClient({ url: settings.publicUrl, apiKey });
  const fetchAsAlice = broker.proxy(USER);
  const context = await broker.oscContext(USER, { proxy: true });
  let job: Job;
  let before = { tokenId: '', refreshes: 0 };

  const steps: Record<string, () => Promise<string>> = {
    'Sign in with OSC (the sandbox)': () => signIn(settings.publicUrl),
    'Read the balance through the proxy, holding no token': async () => {
      const response = await fetchAsAlice(BALANCE_URL);
      check(response.ok, `OSC answered ${response.status}`);
      return response.text();
    },
    'List instances through it with @osaas/client-core': () => instancesWith(context),
    'Run a job with a cap of two, which tries to create three instances': async () => {
      job = await Job.start(broker, settings.publicUrl, { userId: USER, workspace: 'alice-dev' });
      await job.paused;
      const story = job.steps.map(({ text }) => text).join(' ');
      check(job.steps.map(({ outcome }) => outcome).join() === 'done,done,limit_reached', story);
      return story;
    },
    'Approve the delete that it asks for': async () => {
      const hasJob1 = (): boolean => sandbox.instances('alice-dev').some(({ name }) => name === 'job1');
      check(job.approval && hasJob1(), 'the job did not ask');
      const apiKey = await createKey(`${settings.publicUrl}/v1/api-keys`, settings.adminKey, {
        name: 'backend',
        scopes: ['access:manage'],
      });
      const backend = new BrokerClient({ url: settings.publicUrl, apiKey });
      const { summary } = await backend.decideApproval(USER, job.approval.id, 'approve');
      await job.ended;
      check(!hasJob1(), 'the instance is still there');
      return `${summary} ${job.steps.at(-1)?.text}`;
    },
    'Fetch the PAT, as a service that needs one would': async () => {
      const { tokenId, expiresIn } = await broker.getToken(USER);
      before = { tokenId, refreshes: sandbox.stats().refreshes };
      return `token ${tokenId}, valid for ${expiresIn} s`;
    },
    'Wait for the scheduler to replace the PAT, unasked': async () => {
      for (let waited = 0; sandbox.stats().refreshes === before.refreshes; waited++) {
        check(waited < 150, 'no refresh came within 15 seconds');
        await sleep(100);
      }
      await sleep(300);
      const after = await broker.getToken(USER);
      check(after.tokenId !== before.tokenId, 'the broker still serves the old token');
      return `token ${after.tokenId}, and the proxy works on (${await instancesWith(context)})`;
    },
    Disconnect: async () => {
      await broker.disconnect(USER);
      for (const call of [() => fetchAsAlice(BALANCE_URL), () => broker.getToken(USER)]) {
        const outcome = await call().catch((error: unknown) => error);
        check(
          outcome instanceof BrokerError && outcome.code === 'not_connected',
          'the broker still acts for the user',
        );
      }
      return 'the proxy and the token route now answer 404 not_connected';
    },
  };

  for (const [index, [title, step]] of Object.entries(steps).entries()) {
    console.log(`${index + 1}. ${title}`);
    try {
      console.log(`   ok: ${await step()}`);
    } catch (error) {
      console.log(`   FAILED: ${(error as Error).message}`);
      return false;
    }
  }
  console.log('Every step worked.');
  return true;
}
