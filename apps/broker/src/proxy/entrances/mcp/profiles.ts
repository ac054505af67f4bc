import type { Settings } from '#config';
import type { ProviderDefinition } from '#providers';

/** Joins a provider's name to its tool's. */
export const SEPARATOR = '__';

/** A server's tool of any other name is neither listed nor called. */
export const TOOL_NAME = /^[\w./-]{1,128}$/;

export interface ProfileServer {
  provider: string;
  displayName: string;
  /** Undefined for the broker's own tools for OSC. */
  url?: URL;
  /** Both take the name that the server itself gives a tool. */
  allows(tool: string): boolean;
  needsApproval(tool: string): boolean;
}

export interface Profile {
  name: string;
  /** Also served on the public listener. */
  public: boolean;
  servers: ProfileServer[];
}

/** The profiles of MCP_FILE. A class, so that it can be injected. */
export class McpProfiles {
  constructor(readonly all: readonly Profile[] = []) {}

  /** The file's parsers are loaded only when there is one. */
  static async load(settings: Settings, definitions: ProviderDefinition[]): Promise<McpProfiles> {
    if (settings.mcpFile === undefined) return new McpProfiles();
    const { readMcpFile } = await import('./profiles-file.js');
    return new McpProfiles(readMcpFile(settings.mcpFile, settings, definitions));
  }

  named(name: string): Profile | undefined {
    return this.all.find((profile) => profile.name === name);
  }

  serverOf(provider: string): ProfileServer | undefined {
    return this.all.flatMap(({ servers }) => servers).find((server) => server.provider === provider);
  }
}
