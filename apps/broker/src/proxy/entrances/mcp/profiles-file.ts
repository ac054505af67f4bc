import { z } from 'zod';
import { readTextFile } from '#config';
import { type FileContext, type OnNull, YamlFile } from '#config/yaml-file';
import { fixedOrigins, OSC, type ProviderDefinition } from '#providers';
import { originFor } from '../../../grants/providers/api-destinations.js';
import { problemOf } from '../../../server/http/problem-of.js';
import { type Profile, type ProfileServer, SEPARATOR, TOOL_NAME } from './profiles.js';
import { OSC_TOOLS } from './servers/osc-tools.js';

const PROFILE_NAME = /^[a-z0-9][a-z0-9_-]{0,62}$/;
const MAX_PROFILES = 100;
const MAX_SERVERS = 20;

const patterns = z
  .array(z.string().regex(/^[\w./*-]{1,128}$/, "must be a tool's name, in which * stands for any characters"))
  .max(500, 'must have at most 500 entries');

const serverSchema = z.strictObject({
  url: z.string().optional(),
  tools: patterns.min(1, 'must not be an empty list: leave it out to allow every tool').optional(),
  needsApproval: patterns.optional(),
});
const profileSchema = z.strictObject({
  public: z.stringbool({ error: 'must be true or false' }).optional(),
  servers: z.record(z.string(), serverSchema),
});
const mcpFile = z.strictObject({ profiles: z.record(z.string(), profileSchema) });

type WrittenServer = z.output<typeof serverSchema>;
type Fault = (path: PropertyKey[], message: string) => void;

function matcher(texts: string[], flags = ''): (tool: string) => boolean {
  const sources = texts.map((text) => text.replaceAll('.', '\\.').replace(/\*+/g, '.*'));
  const pattern = new RegExp(`^(?:${sources.join('|')})$`, flags);
  // A long name would keep a pattern with several stars busy for hours.
  return (tool) => texts.length > 0 && TOOL_NAME.test(tool) && pattern.test(tool);
}

function faultInUrl(url: URL, definition: ProviderDefinition): string | undefined {
  if (url.username || url.password || url.hash) return 'must not hold a login or a fragment.';
  const places = { provider: { definition, name: definition.name }, origins: fixedOrigins(definition) };
  try {
    const origin = originFor({ host: url.host, path: url.pathname }, places, definition.endpoints);
    if (origin === url.origin) return undefined;
  } catch (error) {
    if (!problemOf(error)) throw error;
  }
  return `must be within the apiOrigins of ${definition.name}, since it is sent the user's credential.`;
}

function urlOf({ url: given }: WrittenServer, definition: ProviderDefinition, fault: Fault): URL | undefined {
  const text = given ?? definition.resource;
  if (text === undefined) return void fault([], 'needs a url, since its provider has no resource.');
  const url = text.includes('{') ? null : URL.parse(text);
  const wrong = url ? faultInUrl(url, definition) : 'must be one URL for all users, with no {param}.';
  if (wrong) fault(given ? ['url'] : [], given ? wrong : `takes its provider's resource, which ${wrong}`);
  return url ?? undefined;
}

function checkOsc(written: WrittenServer, fault: Fault): void {
  if (written.url) fault(['url'], "must be left out: OSC's tools are the broker's own.");
  const names = OSC_TOOLS.map(({ name }) => name);
  for (const field of ['tools', 'needsApproval'] as const)
    written[field]?.forEach((text, index) => {
      if (!names.some(matcher([text]))) fault([field, index], `matches none of ${names.join(', ')}.`);
    });
}

function toServer(written: WrittenServer, definition: ProviderDefinition, fault: Fault): ProfileServer {
  const { name: provider, displayName } = definition;
  if (`${provider}_`.includes(SEPARATOR))
    fault(
      [],
      `must be a provider whose name neither holds ${SEPARATOR} nor ends in _, which set off a tool's name.`,
    );
  if (provider === OSC) checkOsc(written, fault);
  // Such a pattern would match nothing, and so ask for no approval.
  else
    for (const field of ['tools', 'needsApproval'] as const)
      written[field]?.forEach((text, index) => {
        if (text.startsWith(provider + SEPARATOR))
          fault([field, index], `must name the tool as its server does, without ${provider}${SEPARATOR}.`);
      });
  return {
    provider,
    displayName,
    url: provider === OSC ? undefined : urlOf(written, definition, fault),
    allows: matcher(written.tools ?? ['*']),
    needsApproval: matcher(written.needsApproval ?? [], 'i'),
  };
}

/** `osc:` alone is a server with no options. Any other null is refused, since leaving a field out would widen it. */
function refusingNull(file: YamlFile): OnNull {
  return (path) => {
    if (path.length === 1 || (path.length === 4 && path[2] === 'servers')) return {};
    file.fault(path, 'must not be empty or null.');
    return undefined;
  };
}

export function readMcpFile(
  path: string,
  context: FileContext,
  definitions: ProviderDefinition[],
): Profile[] {
  const file = new YamlFile(path, readTextFile(path), context);
  const written = Object.entries(file.read(mcpFile, refusingNull(file))?.profiles ?? {});
  if (written.length > MAX_PROFILES) file.fault(['profiles'], `must have at most ${MAX_PROFILES} entries.`);
  const profiles = written.map(([name, profile]): Profile => {
    if (!PROFILE_NAME.test(name))
      file.fault(['profiles', name], 'must be named with up to 63 lower-case letters, digits, _ or -.');
    const at = ['profiles', name, 'servers'];
    const entries = Object.entries(profile.servers);
    if (entries.length === 0 || entries.length > MAX_SERVERS)
      file.fault(at, `must have 1 to ${MAX_SERVERS} entries.`);
    const servers = entries.flatMap(([provider, server]) => {
      const fault: Fault = (rest, message) => file.fault([...at, provider, ...rest], message);
      const definition = definitions.find((each) => each.name === provider);
      if (!definition)
        fault([], `is none of the providers: ${definitions.map(({ name }) => name).join(', ')}.`);
      return definition ? toServer(server, definition, fault) : [];
    });
    return { name, public: profile.public ?? false, servers };
  });
  file.finish(`MCP_FILE (${path}) is not valid:`);
  return profiles;
}
