import { McpServer } from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { BrokerClient } from '#client';
import type { McpConnector } from '#client/mcp';

export function createMcpServer(broker: BrokerClient, connector: McpConnector): McpServer {
  const server = new McpServer({ name: 'osc-instances', version: '1.0.0' });
  server.registerTool(
    'list_instances',
    {
      description:
        "Lists the user's instances of an OSC service. Subscribes their workspace to it if needed.",
      inputSchema: z.object({
        serviceId: z
          .string()
          .regex(/^[a-z0-9-]{1,100}$/)
          .default('eyevinn-test-adserver'),
      }),
    },
    connector.tool(server, async ({ userId, workspace }, { serviceId }) => {
      const found = await broker.listInstances(userId, serviceId, { workspace });
      // An instance's other options can hold passwords, which the model must not see.
      const instances = found.map(({ name, url }) => ({ name, url }));
      return { content: [{ type: 'text', text: JSON.stringify({ workspace, instances }) }] };
    }),
  );
  return server;
}
