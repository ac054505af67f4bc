// Mounts the manifests' volumes in a folder, as a kubelet would, and runs a broker and the client on them.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { parseAllDocuments } from 'yaml';
import { BrokerClient } from '#client';
import { ROOT } from '../support/broker-process.js';
import { startJwtIssuer } from '../support/jwt-issuer.js';
import { useStack } from '../support/stack.js';

const CLUSTER = 'https://kubernetes.default.svc.cluster.local';
const textOf = (name) => readFileSync(join(ROOT, 'deploy/kubernetes', name), 'utf8');
const documentsOf = (name) => parseAllDocuments(textOf(name)).map((document) => document.toJS());

const [component] = documentsOf('callers/kustomization.yaml');
const [brokerAccount, binding] = documentsOf(`callers/${component.resources[0]}`);
const brokerPod = documentsOf(`callers/${component.patches[0].path}`)[0].spec.template.spec;
const [callerAccount, caller] = documentsOf('example-caller.yaml');
const callerPod = caller.spec.template.spec;

const root = mkdtempSync(join(tmpdir(), 'pods-'));
afterAll(() => rmSync(root, { recursive: true }));
let issuer;

async function filesOf({ configMap, projected, serviceAccountToken }, subject) {
  if (projected) return (await Promise.all(projected.sources.map((each) => filesOf(each, subject)))).flat();
  if (serviceAccountToken) {
    const { path, audience = CLUSTER } = serviceAccountToken;
    return [[path, await issuer.sign({ sub: subject, aud: [audience] })]];
  }
  if (configMap.name === 'kube-root-ca.crt')
    return configMap.items.map(({ path }) => [path, rootCertificates[0]]);
  const { files } = component.configMapGenerator.find(({ name }) => name === configMap.name);
  const local = (text) => text.replaceAll(CLUSTER, issuer.url).replaceAll('File: /', `File: ${root}/`);
  return files.map((name) => [name, local(textOf(`callers/${name}`))]);
}

/** Gives the container's settings that name a file. */
async function mount({ containers: [container], volumes, serviceAccountName }, namespace) {
  for (const { name, mountPath } of container.volumeMounts) {
    const volume = volumes.find((each) => each.name === name);
    const files = await filesOf(volume, `system:serviceaccount:${namespace}:${serviceAccountName}`);
    for (const [file, content] of files) {
      const path = join(root, mountPath, file);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
    }
  }
  const paths = container.env.filter(({ name }) => name.endsWith('_FILE'));
  return Object.fromEntries(paths.map(({ name, value }) => [name, root + value]));
}

const stack = useStack({
  env: async (stack) => {
    issuer = await startJwtIssuer(stack, { keysPath: '/openid/v1/jwks' });
    return mount(brokerPod, 'default');
  },
});

test('the example pod gets in by its projected token, and its namesake in another namespace does not', async () => {
  const userId = await stack.importUser();
  async function callFrom(namespace) {
    const { BROKER_API_KEY_FILE: apiKeyFile } = await mount(callerPod, namespace);
    const fetchAsUser = new BrokerClient({ url: stack.url, apiKeyFile }).proxy(userId);
    return fetchAsUser('https://catalog.svc.prod.osaas.io/mysubscriptions');
  }
  expect((await callFrom(caller.metadata.namespace)).status).toBe(200);
  await expect(callFrom('other')).rejects.toMatchObject({ code: 'unauthorized' });

  const [, claims] = issuer.requests[0].headers.authorization.split('.');
  const shownToCluster = JSON.parse(Buffer.from(claims, 'base64url').toString());
  const [{ namespace, name }] = binding.subjects;
  expect(shownToCluster).toMatchObject({ sub: `system:serviceaccount:${namespace}:${name}`, aud: [CLUSTER] });
});

test('both pods run under service accounts that the manifests make', () => {
  expect(brokerAccount.metadata.name).toBe(brokerPod.serviceAccountName);
  expect(callerAccount.metadata).toEqual({
    name: callerPod.serviceAccountName,
    namespace: caller.metadata.namespace,
  });
});
