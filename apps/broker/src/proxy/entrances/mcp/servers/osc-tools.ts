// The broker's own tools for OSC. Their descriptions and errors are written for a model.
import type { Tool } from '@modelcontextprotocol/server';
import { z } from 'zod';
import { type Caller, mayDo } from '../../../../callers/caller.js';
import type { OscOperation } from '../../../../callers/osc-operations.js';
import { fieldOf } from '../../../../server/http/json.js';
import { SERVICE_ID } from '../../../../tokens/osc/osc.dto.js';
import { textResult, ToolError } from '../results.js';
import { BALANCE, hostUrl, instanceUrl, listIn, OscApi, posting, type Service } from './osc-api.js';
import { MASKED, maskedOptions, maskedText } from './osc-masks.js';
import type { ToolServer } from './tool-server.js';

const MAX_LISTED = 100;
const MAX_LOG_CHARACTERS = 16_000;
const MAX_OPTION_CHARACTERS = 500;

const READS = { readOnlyHint: true };
const NO_SUCH_INSTANCE = { 404: 'osc__list_instances gives the names.' };

const serviceId = z
  .string()
  .regex(SERVICE_ID.pattern, `must be ${SERVICE_ID.expected}`)
  .describe('From osc__list_services, such as minio-minio.');
const name = z
  .string()
  .regex(/^[\w-]{1,63}$/, 'must be letters and digits')
  .toLowerCase()
  .describe('From osc__list_instances.');
const workspace = z.string().optional().describe('Only if the user has connected several.');

interface OscTool extends Tool {
  /** A key that may not do this is not shown the tool. It is the steps that refuse the call. */
  operation: OscOperation;
  /** Text is the result as it is, and anything else is sent as JSON. */
  run(osc: OscApi, given: unknown): Promise<unknown>;
}

function tool<Shape extends z.ZodRawShape>(
  about: Pick<OscTool, 'name' | 'operation' | 'description' | 'annotations'>,
  shape: Shape,
  run: (osc: OscApi, input: z.output<z.ZodObject<Shape>>) => Promise<unknown>,
): OscTool {
  const schema = z.strictObject({ ...shape, workspace });
  const { $schema, ...inputSchema } = z.toJSONSchema(schema, { io: 'input' });
  return {
    ...about,
    inputSchema: inputSchema as Tool['inputSchema'],
    async run(osc, given) {
      const { data, error } = schema.safeParse(given);
      if (!error) return run(osc, data as z.output<z.ZodObject<Shape>>);
      const faults = error.issues.map(({ path, message }) => [...path, message].join(': ')).join('; ');
      throw new ToolError(`Correct the arguments, and call again. ${faults.slice(0, 500)}`);
    },
  };
}

function optionsOf(instance: unknown): Record<string, unknown> {
  const fields = Object.entries(typeof instance === 'object' && instance !== null ? instance : {});
  return Object.fromEntries(fields.filter(([field]) => !/^(name|url|status|resources|_links)$/.test(field)));
}

function summaryOf(instance: unknown): object {
  return {
    name: fieldOf(instance, 'name'),
    url: fieldOf(instance, 'url'),
    status: fieldOf(instance, 'status'),
  };
}

function shortened(options: Record<string, unknown>): object {
  const cut = (value: unknown): unknown =>
    typeof value === 'string' && value.length > MAX_OPTION_CHARACTERS
      ? `${value.slice(0, MAX_OPTION_CHARACTERS)}…`
      : value;
  return Object.fromEntries(Object.entries(options).map(([option, value]) => [option, cut(value)]));
}

function describeOptions({ options }: Service): object[] {
  return options
    .filter((option) => option.name !== 'name')
    .map(({ name, type, description, mandatory, sensitive, regexValidator }) => ({
      ...{ name, type, description, pattern: regexValidator },
      ...(mandatory && { mandatory }),
      ...(sensitive && { sensitive }),
    }));
}

/** OSC would accept a misspelt option in silence, and the instance would run without it. */
function checkOptions(service: Service, given: Record<string, unknown>): void {
  const known = service.options.filter((option) => option.name !== 'name');
  const faults = [
    ...Object.keys(given)
      .filter((option) => service.options.length > 0 && !known.some(({ name }) => name === option))
      .map((option) => `${option.slice(0, 64)} is not an option`),
    ...known
      .filter(({ name, mandatory }) => mandatory && (given[name] ?? '') === '')
      .map(({ name }) => `${name} is mandatory`),
    ...known
      .filter(({ name }) => String(given[name]).includes(MASKED))
      .map(({ name }) => `${name} needs a real value, not ${MASKED}`),
  ];
  if (faults.length === 0) return;
  throw new ToolError(
    `Nothing was created: ${faults.slice(0, 10).join('; ')}. Call again with these options: ${JSON.stringify(describeOptions(service))}`,
  );
}

export const OSC_TOOLS: OscTool[] = [
  tool(
    {
      name: 'list_services',
      operation: 'subscription.list',
      description:
        "Lists the Open Source Cloud services that the user's workspace subscribes to. Start here to find a serviceId. With a serviceId, gives that service's options, which osc__create_instance needs.",
      annotations: READS,
    },
    { serviceId: serviceId.optional().describe('Give it to get the options of one service.') },
    async (osc, { serviceId }) => {
      const services = await osc.listServices();
      const idsOf = (jobs: boolean): string[] =>
        services.filter(({ runsJobs }) => runsJobs === jobs).map((each) => each.serviceId);
      if (serviceId === undefined) return { services: idsOf(false), jobServices: idsOf(true) };
      const service = services.find((each) => each.serviceId === serviceId);
      if (service) return { serviceId, options: describeOptions(service) };
      throw new ToolError(
        `${serviceId} is not among the workspace's services. Leave serviceId out to list them. If the id is right, osc__create_instance subscribes to it, and names any option that is missing.`,
      );
    },
  ),
  tool(
    {
      name: 'get_balance',
      operation: 'billing.read',
      description:
        "Gives the workspace's remaining OSC tokens, which running instances use up. Use it when the user asks about cost, or when a create is refused.",
      annotations: READS,
    },
    {},
    async (osc) => {
      const reply = await osc.act(BALANCE);
      return { remainingTokens: fieldOf(reply, 'remainingTokens') ?? fieldOf(reply, 'tokens') ?? null };
    },
  ),
  tool(
    {
      name: 'list_instances',
      operation: 'instance.list',
      description:
        'Lists the instances or jobs of one service, with their names and addresses. Use it to find a name, or to check whether a create or a delete took effect.',
      annotations: READS,
    },
    { serviceId },
    async (osc, { serviceId }) => {
      const instances = listIn(await osc.act((await osc.service(serviceId)).apiUrl));
      const notShown = instances.length > MAX_LISTED ? instances.length - MAX_LISTED : undefined;
      return { instances: instances.slice(0, MAX_LISTED).map(summaryOf), notShown };
    },
  ),
  tool(
    {
      name: 'describe_instance',
      operation: 'instance.read',
      description:
        "Gives one instance's address, health and options, with passwords masked. Use it to see whether a new or restarted instance is running yet.",
      annotations: READS,
    },
    { serviceId, name },
    async (osc, { serviceId, name }) => {
      const service = await osc.service(serviceId);
      const instance = await osc.act(instanceUrl(service, name), {}, NO_SUCH_INSTANCE);
      const health = fieldOf(await osc.peek(hostUrl(service, 'health', name)), 'status') ?? 'unknown';
      return {
        ...summaryOf(instance),
        health,
        options: shortened(maskedOptions(service, optionsOf(instance))),
      };
    },
  ),
  tool(
    {
      name: 'create_instance',
      operation: 'instance.create',
      description:
        "Starts a new instance or job of a service. It costs the user tokens for as long as it runs. Get the service's options from osc__list_services first.",
      annotations: { readOnlyHint: false, destructiveHint: false },
    },
    {
      serviceId,
      name: z
        .string()
        .regex(/^[a-z0-9]{1,20}$/, 'must be 1 to 20 lower-case letters and digits')
        .describe('A new name.'),
      options: z
        .record(z.string(), z.union([z.string(), z.number(), z.boolean()]))
        .optional()
        .describe(
          'By their exact names. A value may be {{secrets.name}}, for a secret that the user has saved at OSC.',
        ),
    },
    async (osc, { serviceId, name, options = {} }) => {
      const service = await osc.subscribed(serviceId);
      checkOptions(service, options);
      const advice = {
        400: 'Correct the options, and call again.',
        403: 'The plan or the balance may not allow it: check osc__get_balance, and tell the user.',
        409: 'Choose another name, or use the instance that has it.',
      };
      const instance = await osc
        .act(service.apiUrl, posting({ ...options, name }), advice)
        .catch((error: unknown) => {
          throw error instanceof ToolError
            ? new ToolError(maskedText(error.message, service, options))
            : error;
        });
      return { ...summaryOf(instance), next: 'It is starting. osc__describe_instance tells when it runs.' };
    },
  ),
  tool(
    {
      name: 'restart_instance',
      operation: 'instance.restart',
      description:
        'Restarts an instance with the options that it has, which interrupts whoever is using it. Use it for one that has hung or failed, after reading its logs.',
      annotations: { readOnlyHint: false, destructiveHint: true },
    },
    { serviceId, name },
    async (osc, { serviceId, name }) => {
      await osc.act(
        hostUrl(await osc.service(serviceId), 'restart', name),
        { method: 'POST' },
        NO_SUCH_INSTANCE,
      );
      return `${name} is restarting. osc__describe_instance tells when it runs.`;
    },
  ),
  tool(
    {
      name: 'delete_instance',
      operation: 'instance.delete',
      description:
        'Deletes an instance or a job and its data for good, which ends its cost. Use it only when the user wants that instance gone.',
      annotations: { readOnlyHint: false, destructiveHint: true },
    },
    { serviceId, name },
    async (osc, { serviceId, name }) => {
      await osc.act(instanceUrl(await osc.service(serviceId), name), { method: 'DELETE' }, NO_SUCH_INSTANCE);
      return `Deleted ${name}.`;
    },
  ),
  tool(
    {
      name: 'get_logs',
      operation: 'instance.logs',
      description:
        "Gives the last lines of an instance's or a job's log. Use it to find out why one failed or misbehaves.",
      annotations: READS,
    },
    { serviceId, name, lines: z.int().min(1).max(500).default(50) },
    async (osc, { serviceId, name, lines }) => {
      const service = await osc.service(serviceId);
      const log = await osc.act(hostUrl(service, 'logs', name), {}, NO_SUCH_INSTANCE);
      const options = optionsOf(await osc.instanceIfAllowed(service, name));
      const text = typeof log === 'string' ? log : Array.isArray(log) ? log.join('\n') : JSON.stringify(log);
      const tail = maskedText(text, service, options).trimEnd().split('\n').slice(-lines).join('\n');
      return tail.slice(-MAX_LOG_CHARACTERS) || 'The log is empty.';
    },
  ),
];

function mayUse(caller: Caller, { operation }: OscTool): boolean {
  return mayDo(caller, operation) || mayDo(caller, operation.replace('instance.', 'job.') as OscOperation);
}

function listed({ name, description, inputSchema, annotations }: OscTool): Tool {
  return { name, description, inputSchema, annotations };
}

export const OSC_SERVER: ToolServer = {
  list: ({ caller }) => Promise.resolve(OSC_TOOLS.filter((each) => mayUse(caller, each)).map(listed)),
  async call({ name, arguments: given }, calls) {
    const result = await OSC_TOOLS.find((each) => each.name === name)?.run(new OscApi(calls), given);
    if (result === undefined) return undefined;
    return textResult(typeof result === 'string' ? result : JSON.stringify(result));
  },
};
