// Reads the routes that the proxy allows. It changes nothing: its only POST is for a service token.
import { type Fields, ProviderError } from '#providers';
import { fieldOf, parseJson } from '../../server/http/json.js';
import { MASK, maskTokens } from '../../tokens/osc/masks.js';
import { compareFields, differs, PLEASE_REPORT } from './differences.js';
import { OUTAGE_REMEDY } from './remedies.js';
import { listed } from './report.js';
import type { Trial } from './trial.js';

/** An object's fields, or in brackets those of a list's entries. `?` marks one that may be missing. */
type Shape = string;
type Headers = Record<string, string>;

const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const MAX_SERVICES_TRIED = 5;
const BALANCE_FIELDS = ['remainingTokens', 'tokens'];
const MONEY = 'https://money.svc.prod.osaas.io';
const DEPLOY = 'https://deploy.svc.prod.osaas.io';

// The test of this command runs it against the sandbox, and fails if these drift from it.
const SUBSCRIPTION = '[serviceId apiUrl serviceType serviceInstanceOptions]';
const OPTION = '[name type mandatory regexValidator? sensitive]';
const LINKS = 'self logs health ports nodePorts restart update scale internalEndpoint';
const OF_THE_WORKSPACE: [what: string, url: string, shape: Shape, within?: string][] = [
  ['plan', `${MONEY}/mytenantplan`, 'name'],
  ['deployments', `${DEPLOY}/terraform/mydeployments`, '[id name status]'],
  ['nodes', `${DEPLOY}/mynodes`, '[name publicIps]'],
  ['domains', `${DEPLOY}/mydomains`, '[domain serviceId instanceName originPath]'],
  ['suspended instances', `${DEPLOY}/mysuspended`, '[serviceId instanceName suspendedAt reason parameters]'],
  ['tagged resources', `${DEPLOY}/resourcetags`, '[resourceType serviceId? resourceId tags]', 'resources'],
  ['tags', `${DEPLOY}/resourcetags/tags`, '[tag count]', 'tags'],
  [
    'backup policies',
    `${DEPLOY}/mybackups/policies`,
    '[serviceId instanceName enabled schedule retentionDays lastBackupAt?]',
  ],
  [
    'apps',
    `${DEPLOY}/myapps`,
    '[id name type gitHubUrl url appDns buildStatus haEnabled configService? sourceRef?]',
  ],
];

function asFields(value: unknown): Fields {
  return typeof value === 'object' && value !== null ? (value as Fields) : {};
}

function compareShape(trial: Trial, what: string, value: unknown, shape: Shape): void {
  const isList = shape.startsWith('[');
  if (Array.isArray(value) !== isList || typeof value !== 'object') {
    const names = Array.isArray(value)
      ? ''
      : ` Its fields are ${listed(trial.redactor.namesIn(asFields(value)))}.`;
    return differs(trial, `The reply for ${what} is not ${isList ? 'a list' : 'an object'}.${names}`);
  }
  const entries = [value].flat();
  if (entries.length === 0) return;
  const fields = Object.fromEntries(entries.flatMap((entry) => Object.entries(asFields(entry))));
  const [expected, optional] = [shape.match(/\w+\b(?!\?)/g), shape.match(/\w+(?=\?)/g)];
  compareFields(trial, `The reply for ${what}`, fields, expected ?? [], optional ?? []);
}

interface Request {
  what: string;
  url: string;
  headers: Headers;
  json?: object;
  /** The broker itself relies on the route, so a refusal is a failure and not only a difference. */
  needed?: boolean;
}

/** `body` is undefined for a reply that is no JSON. Neither a refusal nor the path is quoted, since they may name the user. */
async function read(
  trial: Trial,
  { what, url, headers, json, needed }: Request,
): Promise<{ body: unknown } | void> {
  const { http, report, settings, stopping } = trial;
  if (stopping.aborted) return;
  const target = new URL(new URL(url).pathname, settings.osc.platformUrl ?? url);
  try {
    const { status, text } = await http.send(target.href, {
      method: json ? 'POST' : 'GET',
      headers: { ...headers, ...(json && { 'content-type': 'application/json' }) },
      body: json && JSON.stringify(json),
      maxBytes: MAX_REPLY_BYTES,
    });
    if (status === 200) return { body: parseJson(text) };
    if (!needed) return differs(trial, `The route for ${what} answered ${status}.`);
    report.fail(
      what,
      `${target.href} answered ${status}.`,
      status >= 500 ? 'Try again later.' : PLEASE_REPORT,
    );
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    if (needed) report.fail(what, error.failure, OUTAGE_REMEDY);
    else report.warn(what, 'Its route gave no whole answer.', OUTAGE_REMEDY);
  }
}

/** Gives the reply, if there was one. */
async function compareRoute(trial: Trial, request: Request, shape: Shape, within?: string): Promise<unknown> {
  const reply = await read(trial, request);
  if (reply) compareShape(trial, request.what, within ? fieldOf(reply.body, within) : reply.body, shape);
  return reply?.body;
}

async function checkBalance(trial: Trial, headers: Headers): Promise<void> {
  const reply = await read(trial, { what: 'balance', url: `${MONEY}/mytokencount`, headers, needed: true });
  if (!reply) return;
  const fields = asFields(reply.body);
  const name = BALANCE_FIELDS.find((each) => typeof fields[each] === 'number');
  if (name) trial.report.pass('balance', `It is a number in ${name}.`);
  else
    trial.report.warn('balance', `The reply has no number in ${BALANCE_FIELDS.join(' or ')}.`, PLEASE_REPORT);
  compareFields(trial, 'The balance', fields, [], BALANCE_FIELDS);
}

async function checkSubscriptions(trial: Trial, headers: Headers): Promise<Fields[] | void> {
  const what = 'subscriptions';
  const url = 'https://catalog.svc.prod.osaas.io/mysubscriptions';
  const reply = await read(trial, { what, url, headers, needed: true });
  if (!reply) return;
  const { report, redactor } = trial;
  if (!Array.isArray(reply.body)) {
    const names = listed(redactor.namesIn(asFields(reply.body)));
    return report.fail(what, `The reply is not a list. Its fields are ${names}.`, PLEASE_REPORT);
  }
  const entries = reply.body.map(asFields);
  if (entries.length === 0) report.pass(what, "The list is empty, so an entry's fields were not checked.");
  else if (
    entries.every(({ serviceId, apiUrl }) => typeof serviceId === 'string' && typeof apiUrl === 'string')
  )
    report.pass(what, 'Each has a serviceId and an apiUrl.');
  else report.warn(what, 'Some lack a serviceId or an apiUrl.', PLEASE_REPORT);
  compareShape(trial, what, entries, SUBSCRIPTION);
  compareShape(
    trial,
    "a service's options",
    entries.flatMap((entry) => entry.serviceInstanceOptions ?? []),
    OPTION,
  );
  return entries;
}

/** True if the service had an instance to read. */
async function checkInstance(
  trial: Trial,
  withPat: Headers,
  { serviceId, apiUrl }: Fields,
): Promise<boolean> {
  const api = URL.parse(String(apiUrl));
  if (api?.protocol !== 'https:' || !api.host.endsWith('.osaas.io')) return false;
  const url = 'https://token.svc.prod.osaas.io/servicetoken';
  const minting = { what: 'a service token', url, headers: withPat, json: { serviceId } };
  const token = fieldOf(await compareRoute(trial, minting, 'serviceId token expiry'), 'token');
  if (typeof token !== 'string') return false;
  trial.redactor.add(token);
  if (maskTokens(token) !== MASK)
    trial.report.fail(
      'masks',
      "The proxy does not know a service token for OSC's, and would not mask it.",
      PLEASE_REPORT,
    );

  const headers = { 'x-jwt': `Bearer ${token}` };
  const instances = await read(trial, { what: 'instances', url: api.href, headers });
  if (instances && !Array.isArray(instances.body)) compareShape(trial, 'instances', instances.body, '[]');
  const instance = fieldOf(instances?.body, '0');
  if (!instance) return false;
  // Its other fields are its options.
  const lacking = ['name', 'url', 'resources', '_links'].filter(
    (name) => fieldOf(instance, name) === undefined,
  );
  if (lacking.length > 0) differs(trial, `An instance lacks ${listed(lacking)}.`);
  compareShape(trial, "an instance's links", fieldOf(instance, '_links'), LINKS);

  const [service, name] = [serviceId, fieldOf(instance, 'name')].map((part) =>
    encodeURIComponent(String(part)),
  );
  const routes: [what: string, url: string, headers: Headers, shape: Shape, within?: string][] = [
    ['health', `${api.origin}/health/${name}`, headers, 'status'],
    ['ports', `${api.origin}/ports/${name}`, headers, '[externalIp externalPort internalPort]'],
    ['node ports', `${api.origin}/nodeports/${name}`, headers, '[name protocol port ip]'],
    [
      'scaling',
      `${api.href}/${name}/scale`,
      { authorization: `Bearer ${token}` },
      'desiredReplicas actualReplicas',
    ],
    [
      'events',
      `${DEPLOY}/myinstances/${service}/${name}/events`,
      withPat,
      '[id type actor outcome count firstAt lastAt]',
      'events',
    ],
    ['backups', `${DEPLOY}/mybackups/${service}/${name}`, withPat, '[name status createdAt]'],
    ['secrets', `${DEPLOY}/mysecrets/${service}`, withPat, '[serviceId secretName]'],
  ];
  for (const [what, url, headers, shape, within] of routes)
    await compareRoute(trial, { what, url, headers }, shape, within);
  const log = await read(trial, { what: 'logs', url: `${api.origin}/logs/${name}`, headers });
  if (typeof log?.body === 'object') differs(trial, 'The reply for logs is not a string.');
  return true;
}

export async function checkPlatform(trial: Trial, pat: string): Promise<void> {
  const headers = { 'x-pat-jwt': `Bearer ${pat}` };
  await checkBalance(trial, headers);
  const subscriptions = await checkSubscriptions(trial, headers);
  if (!subscriptions) return;
  for (const [what, url, shape, within] of OF_THE_WORKSPACE)
    await compareRoute(trial, { what, url, headers }, shape, within);
  let hasInstance = false;
  for (const subscription of subscriptions.slice(0, MAX_SERVICES_TRIED))
    hasInstance ||= await checkInstance(trial, headers, subscription);
  if (trial.stopping.aborted) return;
  const whose = hasInstance
    ? "The workspace's and one instance's"
    : "No instance was found, so only the workspace's";
  trial.report.note(
    'routes',
    `${whose} routes were compared with the sandbox's. An empty list shows no fields.`,
  );
}
