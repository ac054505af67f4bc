// npm run bench [-- part ...] [--connections N] [--rounds N] [--seconds N] [--against CHECKOUT].
// docs/reference/performance.md describes the method.
import { cpus, totalmem } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { checkoutOf, RELEASES } from '../../test/support/releases.js';
import { Stack } from '../../test/support/stack.js';
import { startScratchPostgres } from '../scratch-postgres.js';
import { approvals } from './approvals.js';
import { activity, history } from './activity.js';
import { audit, upgrade } from './audit.js';
import { callers } from './callers.js';
import { deploy } from './deployment.js';
import { limits } from './limits.js';
import { forward } from './forward.js';
import { anyTargetMissed, startServer, whole } from './measure.js';
import { mcp } from './mcp.js';
import { migration } from './migration.js';
import { plans } from './plans.js';
import { bodies, latency, proxy } from './proxy.js';
import { overload } from './overload.js';
import { growth, reads, soak } from './reads.js';
import { refreshes } from './refreshes.js';
import { release } from './release.js';
import { replicas } from './replicas.js';
import { type Scene, SMALL } from './scene.js';
import { search } from './search.js';
import { websockets } from './websockets.js';

const PARTS = {
  reads,
  growth,
  plans,
  search,
  refreshes,
  overload,
  proxy,
  bodies,
  latency,
  websockets,
  limits,
  approvals,
  mcp,
  forward,
  callers,
  audit,
  activity,
  history,
  replicas,
  soak,
  release,
  upgrade,
  migration,
};
const NEED_LARGE_TABLE = ['growth', 'plans', 'search', 'refreshes', 'soak'];
const NEED_RELEASE = ['release', 'upgrade', 'migration'];
const ON_REQUEST = ['soak', 'upgrade', 'migration'];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    connections: { type: 'string', default: '1000000' },
    against: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '4' },
  },
});
const chosen =
  positionals.length > 0 ? positionals : Object.keys(PARTS).filter((name) => !ON_REQUEST.includes(name));
const needsRelease = chosen.some((name) => NEED_RELEASE.includes(name));
if (!chosen.every((name) => name in PARTS))
  throw new Error(`The parts are ${Object.keys(PARTS).join(', ')}.`);

// What a small production server would have. Commits are durable, as by default.
const postgres = await startScratchPostgres({ shared_buffers: '2GB', max_wal_size: '8GB' });
const [bare, provider] = await Promise.all(
  ['bare-fastify.js', 'slow-provider.js'].map((script) => startServer(script)),
);
const scene: Scene = {
  small: new Stack(),
  large: new Stack(),
  largeSize: Number(values.connections),
  bareUrl: bare.url,
  providerUrl: provider.url,
  postgresLog: postgres.logFile,
  earlierCheckout: needsRelease ? resolve(values.against ?? checkoutOf(RELEASES[0])) : undefined,
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
};
try {
  console.log(
    `${cpus().length} × ${cpus()[0].model}, ${whole(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
  );
  await deploy(scene.small, SMALL, provider.url);
  for (const name of chosen) {
    if (NEED_LARGE_TABLE.includes(name) && !scene.large.env)
      await deploy(scene.large, scene.largeSize, provider.url);
    console.log(name);
    await PARTS[name](scene);
  }
} finally {
  for (const running of [scene.small, scene.large, bare, provider, postgres]) await running.stop();
}
process.exitCode = anyTargetMissed() ? 1 : 0;
