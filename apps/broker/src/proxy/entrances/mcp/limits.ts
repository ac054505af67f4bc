// docs/guides/mcp.md states each of these.

export const MAX_MESSAGE_BYTES = 2 ** 20;
export const MAX_REQUESTS_PER_USER = 50;

export const LIST_WAIT_MS = 5000;
export const MAX_TOOLS_PER_SERVER = 500;
export const MAX_LIST_PAGES = 20;

export const MAX_SESSIONS = 5000;
export const SESSION_IDLE_MS = 10 * 60_000;
export const HANDSHAKE_MS = 30_000;
/** For a tool that sends neither a result nor progress. */
export const TOOL_SILENCE_MS = 15 * 60_000;

/** After the user has agreed to open a link. Under the minute for which clients wait. */
export const USER_WAIT_SECONDS = 45;
