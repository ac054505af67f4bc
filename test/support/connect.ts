import { uniqueName } from './stack.js';
import { ticketIn, Visitor } from './visitor.js';

const consentAtOnce = async (url) => (await new Visitor().visit(url)).location;

/** Where a link sends the browser. */
export async function consentUrlOf(stack, provider, fields = {}) {
  const reply = await new Visitor().visit(await stack.link({ userId: 'u', provider, ...fields }));
  if (!reply.location) throw new Error(`The link answered ${reply.status}: ${reply.text}`);
  return new URL(reply.location);
}

/** Follows a link for a new user up to the broker's answer to the callback. `approve` gives the callback's URL. */
export async function followLink(
  stack,
  provider,
  approve = consentAtOnce,
  fields = {},
  visitor = new Visitor(),
) {
  const userId = uniqueName();
  const start = await visitor.visit(await stack.link({ userId, provider, ...fields }));
  if (!start.location) throw new Error(`The link answered ${start.status}: ${start.text}`);
  return { userId, ...(await visitor.visit(await approve(start.location, userId))) };
}

/** Connects a new user, and returns their id. */
export async function connectUser(
  stack,
  provider,
  approve = consentAtOnce,
  fields = {},
  visitor = undefined,
) {
  const { userId, location } = await followLink(stack, provider, approve, fields, visitor);
  if (!location?.includes('ticket=')) throw new Error(`The flow ended at ${location}`);
  await stack.redeem({ ticket: ticketIn(location), userId }).expect(200);
  return userId;
}
