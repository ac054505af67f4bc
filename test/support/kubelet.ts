// What a kubelet would do for a pod, short of a container: its volumes go in a folder, filled from the API server.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

async function filesOf(cluster, pod, { secret, configMap, projected, serviceAccountToken }) {
  const { namespace, name, uid } = pod.metadata;
  if (projected)
    return (await Promise.all(projected.sources.map((source) => filesOf(cluster, pod, source)))).flat();
  if (serviceAccountToken) {
    const { path, audience, expirationSeconds } = serviceAccountToken;
    const token = await cluster.kubectl(
      `-n ${namespace} create token ${pod.spec.serviceAccountName} --duration ${expirationSeconds}s ` +
        `--bound-object-kind Pod --bound-object-name ${name} --bound-object-uid ${uid} ` +
        (audience ? `--audience ${audience}` : ''),
    );
    return [[path, token]];
  }
  if (secret) {
    const { data } = await cluster.get(`-n ${namespace} secret ${secret.secretName}`);
    return Object.entries<string>(data).map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]);
  }
  const { data } = await cluster.until(() =>
    cluster.get(`-n ${namespace} configmap ${configMap.name}`).catch(() => false),
  );
  return configMap.items?.map(({ key, path }) => [path, data[key]]) ?? Object.entries(data);
}

/** Gives the container's environment. There, and in its files, each mount's path is moved into the folder. */
export async function mountPod(cluster, pod) {
  const { namespace, uid } = pod.metadata;
  const [{ volumeMounts, env, envFrom = [] }] = pod.spec.containers;
  const root = join(cluster.folder, 'pods', uid);
  const mounted = new RegExp(`(?<=^|\\s)(${volumeMounts.map(({ mountPath }) => mountPath).join('|')})/`, 'g');
  const moved = (text) => text.replace(mounted, (path) => root + path);
  for (const { name, mountPath } of volumeMounts) {
    const volume = pod.spec.volumes.find((each) => each.name === name);
    for (const [file, content] of await filesOf(cluster, pod, volume)) {
      const path = join(root, mountPath, file);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, moved(content));
    }
  }
  const settings = {};
  for (const { configMapRef } of envFrom)
    Object.assign(settings, (await cluster.get(`-n ${namespace} configmap ${configMapRef.name}`)).data);
  for (const { name, value } of env) settings[name] = moved(value);
  return settings;
}

/** Puts the pod on a node of its own. That and `podIP` are only records: nothing calls them. */
export function reportReady(cluster, { metadata: { namespace, name } }, podIP) {
  const node = { apiVersion: 'v1', kind: 'Node', metadata: { name } };
  const binding = { ...node, kind: 'Binding', target: { name } };
  const status = { phase: 'Running', podIP, conditions: [{ type: 'Ready', status: 'True' }] };
  return cluster.shell(`
    kubectl create -f - <<<'${JSON.stringify(node)}'
    kubectl -n ${namespace} create -f - <<<'${JSON.stringify(binding)}'
    kubectl -n ${namespace} patch pod ${name} --subresource status -p '${JSON.stringify({ status })}'`);
}
