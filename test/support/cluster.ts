// A real Kubernetes control plane on loopback: etcd, kube-apiserver and kube-controller-manager. No kubelet joins it.
import { execFile, spawn } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { pipeline } from 'node:stream';
import { promisify } from 'node:util';
import { reservePort } from './ports.js';
import { until } from './wait.js';

/** The folder above the `bin` that holds those three and kubectl. */
export const KUBERNETES_HOME = process.env.TEST_KUBERNETES_HOME;

/** As kubeadm names it. */
const ISSUER = 'https://kubernetes.default.svc.cluster.local';
const CONTROLLERS = 'deployment,replicaset,serviceaccount,root-ca-cert-publisher,endpointslice,disruption';

export class Cluster {
  readonly folder = mkdtempSync(join(tmpdir(), 'osc-broker-cluster-'));
  /** Stands in for the cluster's DNS and its service `kubernetes`: every tunnel leads to the API server. */
  proxyUrl;
  private readonly processes = [];
  private proxy;
  // With nothing inherited, kubectl cannot find the developer's own cluster.
  private readonly env = {
    PATH: [join(KUBERNETES_HOME, 'bin'), process.env.PATH].join(delimiter),
    HOME: this.folder,
    KUBECONFIG: join(this.folder, 'kubeconfig'),
  };

  async start() {
    const [port, etcdPort, peerPort] = [await reservePort(), await reservePort(), await reservePort()];
    const [etcd, peer] = [etcdPort, peerPort].map((each) => `http://127.0.0.1:${each}`);
    this.writeCredentials(port);
    await this.certify();
    this.launch('etcd', {
      'data-dir': 'etcd',
      'listen-client-urls': etcd,
      'advertise-client-urls': etcd,
      'listen-peer-urls': peer,
      'initial-advertise-peer-urls': peer,
      'initial-cluster': `default=${peer}`,
    });
    this.launch('kube-apiserver', {
      'etcd-servers': etcd,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': port,
      // A loopback address may not be a service's endpoint.
      'endpoint-reconciler-type': 'none',
      'service-cluster-ip-range': '10.96.0.0/16',
      'tls-cert-file': 'server.crt',
      'tls-private-key-file': 'server.key',
      'token-auth-file': 'tokens.csv',
      'authorization-mode': 'Node,RBAC',
      'service-account-issuer': ISSUER,
      'service-account-key-file': 'accounts.key',
      'service-account-signing-key-file': 'accounts.key',
    });
    await this.until(() => this.kubectl('get --raw /readyz').catch(() => false));
    this.launch('kube-controller-manager', {
      kubeconfig: 'kubeconfig',
      'root-ca-file': 'ca.crt',
      'secure-port': 0,
      'leader-elect': false,
      controllers: CONTROLLERS,
    });
    await this.startProxy(port);
  }

  async stop() {
    this.proxy?.close();
    for (const { child, closed } of this.processes.reverse()) {
      child.kill('SIGKILL');
      await closed;
    }
    rmSync(this.folder, { recursive: true, force: true });
  }

  async shell(script, cwd = this.folder) {
    return (await promisify(execFile)('bash', ['-ec', script], { cwd, env: this.env })).stdout.trim();
  }

  kubectl(words) {
    return this.shell(`kubectl --warnings-as-errors ${words}`);
  }

  async get(words) {
    return JSON.parse(await this.kubectl(`get ${words} -o json`));
  }

  /** Fails at once, with its log, if one of the cluster's processes has ended. */
  until(condition) {
    return until(() => {
      const ended = this.processes.find((each) => each.ended);
      if (ended) throw new Error(`${ended.child.spawnfile} ended:\n${ended.log}`);
      return condition();
    }, 60_000);
  }

  private launch(program, flags) {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    const child = spawn(join(KUBERNETES_HOME, 'bin', program), args, {
      cwd: this.folder,
      env: this.env,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    const closed = once(child, 'close')
      .catch((error) => (running.log += error.message))
      .then(() => (running.ended = true));
    const running = { child, closed, log: '', ended: false };
    child.stderr.on('data', (data) => (running.log = (running.log + data).slice(-4000)));
    this.processes.push(running);
  }

  private writeCredentials(port) {
    const token = randomUUID();
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const cluster = { server: `https://127.0.0.1:${port}`, 'certificate-authority': 'ca.crt' };
    const files = {
      'accounts.key': privateKey.export({ type: 'pkcs1', format: 'pem' }),
      'tokens.csv': `${token},admin,admin,system:masters\n`,
      kubeconfig: JSON.stringify({
        apiVersion: 'v1',
        kind: 'Config',
        clusters: [{ name: 'test', cluster }],
        users: [{ name: 'admin', user: { token } }],
        contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin' } }],
        'current-context': 'test',
      }),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(this.folder, name), text);
  }

  private certify() {
    const request = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';
    const names = `subjectAltName=IP:127.0.0.1,DNS:${new URL(ISSUER).host}`;
    return this.shell(`
      ${request} -keyout ca.key -out ca.crt -subj /CN=kubernetes
      ${request} -keyout server.key -out server.crt -subj /CN=apiserver -CA ca.crt -CAkey ca.key -addext ${names}`);
  }

  private async startProxy(port) {
    this.proxy = createServer().on('connect', (_request, socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      pipeline(socket, connect(port, '127.0.0.1'), socket, () => undefined);
    });
    await once(this.proxy.listen(0, '127.0.0.1'), 'listening');
    this.proxyUrl = `http://127.0.0.1:${this.proxy.address().port}`;
  }
}
