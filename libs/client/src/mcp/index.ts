export { McpConnector } from './connector.js';
export type { McpCaller, McpConnectorOptions, ToolGrant } from './options.js';
