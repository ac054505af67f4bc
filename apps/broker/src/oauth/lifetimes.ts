export const LINK_MS = 15 * 60_000;
export const FLOW_MS = 15 * 60_000;
export const TICKET_MS = 5 * 60_000;
export const SIGN_OUT_MS = 2 * 60_000;
export const NOTICE_MS = 60_000;
