import { randomBytes } from 'node:crypto';
import supertest from 'supertest';
import { runCli, startBroker } from './broker-process.js';
import { createDatabase, openPool } from './database.js';
import { startPgBouncer } from './pgbouncer.js';
import { reservePort } from './ports.js';
import { Visitor } from './visitor.js';

// Benchmarks and the chaos run use this file too, outside Jest.
const { startSandbox } = await (globalThis.importOnce?.('#sandbox') ?? import('#sandbox'));

export const APP = 'https://app.example.com';
export const SERVICE_SCOPES = ['tokens:read', 'service-tokens:read', 'connections:read', 'connections:write'];

export const newKey = () => randomBytes(32).toString('base64');

export function userPath(userId, rest = '') {
  return `/v1/users/${encodeURIComponent(userId)}${rest}`;
}

let names = 0;
export const uniqueName = () => `user${++names}`;

/** A database, a sandbox, and broker processes in front of them. */
export class Stack {
  sandbox;
  databaseUrl;
  env;
  key;
  brokers = [];
  private closers = [];
  private pool;
  private stopped = false;

  /** `env` may be a function of the stack, for settings that depend on the sandbox or the database. */
  async start({ sandbox = {}, env = {}, replicas = 1, migrated = true } = {}) {
    this.sandbox = await startSandbox(sandbox);
    this.databaseUrl = await createDatabase({ migrated });
    const pgBouncer = process.env.TEST_PGBOUNCER && (await startPgBouncer(this.databaseUrl));
    if (pgBouncer) this.defer(pgBouncer.stop);
    const port = String(await reservePort());
    this.env = {
      PORT: port,
      PUBLIC_URL: `http://127.0.0.1:${port}`,
      DATABASE_URL: pgBouncer ? pgBouncer.url : this.databaseUrl,
      ENCRYPTION_KEYS: newKey(),
      ADMIN_KEY: randomBytes(24).toString('hex'),
      OSC_ISSUER: this.sandbox.url,
      OSC_PLATFORM_URL: this.sandbox.url,
      ALLOWED_RETURN_ORIGINS: APP,
      PUBLIC_RATE_LIMIT: '0',
    };
    Object.assign(this.env, typeof env === 'function' ? await env(this) : env);
    const starts = Array.from({ length: replicas }, (_, index) => (index === 0 ? {} : { PORT: undefined }));
    this.brokers = await Promise.all(starts.map((own) => this.launch(own)));
    if (replicas > 0) this.key = (await this.createKey({ name: 'backend', scopes: SERVICE_SCOPES })).key;
    return this;
  }

  get broker() {
    return this.brokers[0];
  }

  get url() {
    return this.env.PUBLIC_URL.replace(/\/$/, '');
  }

  defer(close) {
    this.closers.unshift(close);
  }

  private async launch(env, options = {}) {
    const broker = await startBroker({ ...this.env, ...env }, options);
    // A test that has timed out runs on, and nobody would end a broker that it starts then.
    if (this.stopped) await broker.discard();
    this.defer(() => broker.discard());
    return broker;
  }

  async addReplica(env = {}, options = {}) {
    const broker = await this.launch({ PORT: undefined, ...env }, options);
    this.brokers.push(broker);
    return broker;
  }

  /** Restarts the first replica, or starts it again if it has ended. The changed settings stay. */
  async restart(env = {}) {
    await this.broker?.finish();
    Object.assign(this.env, env);
    this.brokers[0] = await this.launch({});
  }

  async stop() {
    this.stopped = true;
    for (const close of this.closers.splice(0)) await close();
    await this.sandbox?.close();
    await this.pool?.close();
  }

  cli(args, env = {}, options = {}) {
    return runCli(args, { ...this.env, FORWARD_PROXY_PORT: undefined, ...env }, options);
  }

  /** Sessions are reused, so a statement that changes its session belongs in `query` of database.ts. */
  sql(text, values?) {
    if (this.pool?.url !== this.databaseUrl) this.pool = openPool(this.databaseUrl);
    return this.pool.query(text, values);
  }

  api(key = this.key, broker = this.broker) {
    return supertest.agent(broker.internalUrl).auth(key, { type: 'bearer' });
  }

  admin(broker = this.broker) {
    return this.api(this.env.ADMIN_KEY, broker);
  }

  async createKey(fields) {
    return (await this.admin().post('/v1/api-keys').send(fields).expect(201)).body;
  }

  token(userId, parameters = {}, broker = this.broker) {
    return this.api(this.key, broker).get(userPath(userId, '/token')).query(parameters);
  }

  /** Reports the current token as rejected. */
  async forceRefresh(userId, provider = undefined) {
    const [{ token_id: rejectedTokenId }] = await this.rows(userId);
    return this.api().post(userPath(userId, '/token/refresh')).send({ rejectedTokenId, provider });
  }

  async connection(userId) {
    return (await this.api().get(userPath(userId, '/connections')).expect(200)).body.items[0];
  }

  async events(query) {
    return (await this.admin().get('/v1/audit-events').query(query).expect(200)).body.items;
  }

  rows(userId) {
    return this.sql('SELECT * FROM connections WHERE user_id = $1', [userId]);
  }

  async signIn(user = uniqueName(), workspace = `${user}-dev`) {
    const visitor = new Visitor();
    const reply = await visitor.complete(`${this.url}/auth/signin`, { user, workspace });
    if (reply.location !== `${this.url}/`)
      throw new Error(`Sign-in ended at ${reply.status} ${reply.location}`);
    return { user, userId: `osc:${user}`, workspace, visitor };
  }

  async link(fields) {
    const reply = await this.api()
      .post('/v1/connect-links')
      .send({ returnTo: `${APP}/done`, ...fields });
    if (reply.status !== 201) throw new Error(`No link: ${reply.text}`);
    return reply.body.url;
  }

  redeem(fields) {
    return this.api().post('/v1/tickets/redeem').send(fields);
  }

  /** Imports a fresh grant under the same id that it has at the sandbox. */
  async importUser(userId = uniqueName(), workspace = `${userId}-dev`) {
    const grant = this.sandbox.issueGrant({ userId, workspace });
    await this.api().put(userPath(userId, '/connections/osc')).send(grant).expect(200);
    return userId;
  }

  /** A few at a time: on a busy machine, twenty would wait longer for the pool than the broker allows. */
  async importUsers(count) {
    const userIds = [];
    while (userIds.length < count) {
      const length = Math.min(5, count - userIds.length);
      userIds.push(...(await Promise.all(Array.from({ length }, () => this.importUser()))));
    }
    return userIds;
  }

  /** Moves connections forward in time, so that no test has to wait for a token to age. */
  makeDue(userIds, { expired = false } = {}) {
    const expiry = expired ? `, expires_at = now() - interval '1 s'` : '';
    return this.sql(`UPDATE connections SET refresh_at = now() ${expiry} WHERE user_id = ANY($1)`, [
      [userIds].flat(),
    ]);
  }
}

/** One stack for all the tests of a block. */
export function useStack(options = {}) {
  const stack = new Stack();
  beforeAll(() => stack.start(options));
  afterEach(() => stack.sandbox.clearFaults());
  afterAll(() => stack.stop());
  return stack;
}

/** For tests that each need a stack of their own. */
export function useStacks() {
  const stacks = [];
  afterEach(() => Promise.all(stacks.splice(0).map((stack) => stack.stop())));
  return (options = {}): Promise<Stack> => {
    stacks.push(new Stack());
    return stacks.at(-1).start(options);
  };
}
