// Follows the manual on a real control plane. A broker process on each pod's own settings stands in for its container.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BrokerClient } from '#client';
import { commandsUnder } from '../compose/support/manual.js';
import { ROOT, startBroker } from '../support/broker-process.js';
import { Cluster, KUBERNETES_HOME } from '../support/cluster.js';
import { mountPod, reportReady } from '../support/kubelet.js';
import { reservePort } from '../support/ports.js';
import { Stack, userPath } from '../support/stack.js';

const BROKER_PODS = '-l app.kubernetes.io/name=osc-broker';
const OSC_URL = 'https://catalog.svc.prod.osaas.io/mysubscriptions';

(KUBERNETES_HOME ? describe : describe.skip)('with TEST_KUBERNETES_HOME', () => {
  const stack = new Stack();
  let cluster, manifests;
  beforeAll(async () => {
    cluster = new Cluster();
    stack.defer(() => cluster.stop());
    await Promise.all([cluster.start(), stack.start({ replicas: 0, migrated: false })]);
    manifests = join(cluster.folder, 'deploy/kubernetes');
    cpSync(join(ROOT, 'deploy/kubernetes'), manifests, { recursive: true });
  });
  afterAll(() => stack.stop());

  const edit = (path, change) => writeFileSync(path, change(readFileSync(path, 'utf8')));
  const restrict = (namespace) =>
    cluster.kubectl(`label namespace ${namespace} pod-security.kubernetes.io/{enforce,warn}=restricted`);
  const podsIn = (namespace, count, selector = '') =>
    cluster.until(async () => {
      const { items } = await cluster.get(`-n ${namespace} pods ${selector}`);
      return items.length === count && items;
    });

  /** Pastes the manual's kubectl commands, but for `exec`, which needs a node. */
  function deployByTheManual() {
    const [commands] = commandsUnder('operating/deploying.md', 'Kubernetes');
    return cluster.shell(
      commands
        .replace(/^(docker|kubectl exec) .*/gm, '')
        .replace(/postgresql:[^']+/, stack.databaseUrl)
        .replaceAll('kubectl ', 'kubectl --warnings-as-errors '),
    );
  }

  /** Only the ports, OSC's address and the way to the API server are the test's own. */
  async function runBroker(settings) {
    const { OSC_ISSUER, OSC_PLATFORM_URL } = stack.env;
    const own = {
      INTERNAL_PORT: String(await reservePort()),
      OSC_ISSUER,
      OSC_PLATFORM_URL,
      HTTPS_PROXY: cluster.proxyUrl,
    };
    const broker = await startBroker({ ...settings, ...own });
    stack.defer(() => broker.discard());
    return { ...broker, admin: stack.api(readFileSync(settings.ADMIN_KEY_FILE, 'utf8'), broker) };
  }

  describe('as they are shipped, the manifests', () => {
    let pods;
    beforeAll(async () => {
      await restrict('default');
      await deployByTheManual();
      pods = await podsIn('default', 2, BROKER_PODS);
      for (const [index, pod] of pods.entries()) await reportReady(cluster, pod, `192.0.2.${index + 1}`);
    });

    test('make restricted pods, whose settings start a broker that passes its probes', async () => {
      const broker = await runBroker(await mountPod(cluster, pods[0]));
      const [{ startupProbe, livenessProbe, readinessProbe }] = pods[0].spec.containers;
      const urls = { public: broker.url, internal: broker.internalUrl };
      for (const { httpGet } of [startupProbe, livenessProbe, readinessProbe])
        expect([httpGet.path, (await fetch(urls[httpGet.port] + httpGet.path)).status]).toEqual([
          httpGet.path,
          200,
        ]);
      const [osc] = (await broker.admin.get('/v1/providers')).body.items;
      expect(osc.redirectUri).toBe('https://auth.example.com/auth/callback');
    });

    test('lead each service to its own listener on both pods', async () => {
      const { PORT = '3000', INTERNAL_PORT } = await mountPod(cluster, pods[0]);
      for (const [service, port] of Object.entries({ public: PORT, internal: INTERNAL_PORT })) {
        const { ports } = await cluster.until(async () => {
          const { items } = await cluster.get(
            `endpointslices -l kubernetes.io/service-name=osc-broker-${service}`,
          );
          return items.find(({ endpoints }) => endpoints?.length === 2);
        });
        expect(ports).toMatchObject([{ port: Number(port) }]);
      }
    });

    test('let a drain take one broker, and not the other', async () => {
      const evict = ({ metadata: { name } }) =>
        cluster.kubectl(
          `create --raw /api/v1/namespaces/default/pods/${name}/eviction -f - <<<'` +
            `${JSON.stringify({ apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } })}'`,
        );
      await cluster.until(async () => (await cluster.get('pdb osc-broker')).status.currentHealthy === 2);
      await evict(pods[0]);
      await expect(evict(pods[1])).rejects.toThrow('disruption budget');
    });

    test('are accepted with every component switched on', async () => {
      const components = readdirSync(manifests, { withFileTypes: true }).filter((each) => each.isDirectory());
      const all = `${manifests}-all`;
      cpSync(manifests, all, { recursive: true });
      edit(
        join(all, 'kustomization.yaml'),
        (text) => `${text}components: [${components.map(({ name }) => name)}]\n`,
      );
      expect(await cluster.kubectl(`apply --dry-run=server -k ${all}`)).toContain(
        'deployment.apps/osc-broker configured',
      );
    });
  });

  test('the component for the forward proxy leads the address that it gives to its port, inside the cluster only', async () => {
    const folder = `${manifests}-forward`;
    cpSync(join(ROOT, 'deploy/kubernetes'), folder, { recursive: true });
    edit(join(folder, 'kustomization.yaml'), (text) => `${text}components: [forward-proxy]\n`);
    const { items } = JSON.parse(await cluster.kubectl(`apply --dry-run=server -o json -k ${folder}`));
    const specOf = (kind, name) =>
      items.find((item) => item.kind === kind && item.metadata.name === name).spec;
    const [{ env, ports }] = specOf('Deployment', 'osc-broker').template.spec.containers;
    const settings = Object.fromEntries(env.map(({ name, value }) => [name, value]));
    const { hostname, port } = new URL(settings.FORWARD_PROXY_URL);
    const { name } = ports.find(({ containerPort }) => containerPort === Number(settings.FORWARD_PROXY_PORT));
    expect(specOf('Service', hostname)).toMatchObject({
      type: 'ClusterIP',
      ports: [{ port: Number(port), targetPort: name }],
    });
    expect(
      specOf('NetworkPolicy', 'osc-broker-confined').egress[0].ports.map(({ port }) => String(port)),
    ).toEqual([settings.FORWARD_PROXY_PORT, settings.INTERNAL_PORT]);
  });

  describe('with the component for callers, in a namespace of its own', () => {
    let settings, broker, example;
    async function callFrom({ BROKER_API_KEY_FILE: apiKeyFile }, { internalUrl: url } = broker) {
      return (await new BrokerClient({ url, apiKeyFile }).proxy('alice')(OSC_URL)).status;
    }
    async function exampleIn(namespace) {
      await cluster.shell(`
        kubectl create namespace ${namespace}
        sed 's/namespace: media/namespace: ${namespace}/' ${manifests}/example-caller.yaml | kubectl --warnings-as-errors apply -f -`);
      return mountPod(cluster, (await podsIn(namespace, 1))[0]);
    }

    beforeAll(async () => {
      edit(
        join(manifests, 'kustomization.yaml'),
        (text) => `${text}namespace: auth\ncomponents: [callers]\n`,
      );
      // As in a cluster that does not show its keys to every service account, so that the component's binding counts.
      await cluster.shell(`
        kubectl delete clusterrolebinding system:service-account-issuer-discovery
        kubectl create namespace auth
        kubectl get secret osc-broker -o yaml | sed 's/namespace: default/namespace: auth/' | kubectl create -f -`);
      await restrict('auth');
      await cluster.kubectl(`apply -k ${manifests}`);
      settings = await mountPod(cluster, (await podsIn('auth', 2, BROKER_PODS))[0]);
      [broker, example] = await Promise.all([runBroker(settings), exampleIn('media')]);
      const { key } = (
        await broker.admin.post('/v1/api-keys').send({ name: 'n', scopes: ['connections:write'] })
      ).body;
      const grant = stack.sandbox.issueGrant({ userId: 'alice', workspace: 'alice-dev' });
      await stack.api(key, broker).put(userPath('alice', '/connections/osc')).send(grant).expect(200);
    });

    test('the example pod gets in by its projected token, and its namesake in another namespace does not', async () => {
      expect(await callFrom(example)).toBe(200);
      await expect(callFrom(await exampleIn('other'))).rejects.toMatchObject({ code: 'unauthorized' });
    });

    test("the same account's token for the API server does not get in", async () => {
      const token = await cluster.kubectl('-n media create token transcoder');
      await stack.api(token, broker).get('/v1/providers').expect(401);
    });

    test("without jwksUri, the keys are found by the API server's discovery", async () => {
      edit(settings.CALLERS_FILE, (text) => text.replace(/^ +jwksUri: .*/m, ''));
      expect(await callFrom(example, await runBroker(settings))).toBe(200);
    });

    test("a deleted pod's token still works, as the manual warns", async () => {
      await cluster.kubectl('-n media delete pods --all');
      expect(await callFrom(example)).toBe(200);
    });

    test('without its binding, the broker is refused the keys and lets nobody in', async () => {
      await cluster.kubectl('delete clusterrolebinding osc-broker-issuer-discovery');
      const mayRead = 'auth can-i get /openid/v1/jwks --as system:serviceaccount:auth:osc-broker';
      await cluster.until(() =>
        cluster.kubectl(mayRead).then(
          () => false,
          ({ stdout }) => stdout.startsWith('no'),
        ),
      );
      const token = readFileSync(example.BROKER_API_KEY_FILE, 'utf8');
      const { body } = await stack.api(token, await runBroker(settings)).get('/v1/providers');
      expect(body.code).toBe('issuer_unavailable');
    });
  });
});
