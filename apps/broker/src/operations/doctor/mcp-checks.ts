import { type Http, orProviderError, ProviderError } from '#providers';
import type { CallerEntry } from '../../callers/jwt/caller-entry.js';
import type { McpProfiles } from '../../proxy/entrances/mcp/profiles.js';
import type { Finding } from '../health/snapshot.js';

/** With no credential, and it opens no session. */
const PING = {
  method: 'POST',
  headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream' },
  body: JSON.stringify({ jsonrpc: '2.0', id: 0, method: 'ping' }),
};

async function checkServer(check: string, url: URL, http: Http): Promise<Finding> {
  const reply = await orProviderError(http.send(url.href, PING));
  if (reply instanceof ProviderError) {
    const remedy =
      'Check its address, then DNS, the firewall and HTTPS_PROXY. If those are right, the server is down.';
    return { check, result: 'fail', detail: reply.failure.detail, remedy };
  }
  const { source, status, text } = reply;
  if (status === 401 || status === 403)
    return { check, result: 'ok', detail: `${source} answers, and wants a user's credential.` };
  if (status < 500 && text.includes('"jsonrpc"'))
    return { check, result: 'ok', detail: `${source} speaks MCP.` };
  const remedy = "Set url in MCP_FILE to the server's Streamable HTTP address, which often ends in /mcp.";
  const result = status === 307 || status === 308 ? 'warn' : 'fail';
  return { check, result, detail: `${source} answered ${status}, and not as an MCP server does.`, remedy };
}

function checkEntry({ name, mcpProfiles = [] }: CallerEntry, profiles: McpProfiles): Finding[] {
  const unknown = mcpProfiles.filter((profile) => !profiles.named(profile));
  if (unknown.length === 0) return [];
  const detail = `Its mcpProfiles name ${unknown.join(', ')}, which MCP_FILE does not have.`;
  return [
    { check: `caller ${name}`, result: 'warn', detail, remedy: 'Correct the name, or add the profile.' },
  ];
}

export async function checkMcp(
  profiles: McpProfiles,
  callers: readonly CallerEntry[],
  http: Http,
): Promise<Finding[]> {
  const servers = profiles.all.flatMap((profile) =>
    profile.servers.map(async ({ provider, url }): Promise<Finding> => {
      const check = `MCP server ${provider} in ${profile.name}`;
      return url
        ? checkServer(check, url, http)
        : { check, result: 'ok', detail: "Its tools are the broker's own." };
    }),
  );
  return [...(await Promise.all(servers)), ...callers.flatMap((entry) => checkEntry(entry, profiles))];
}
