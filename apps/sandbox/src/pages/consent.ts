import { template, type Page } from './layout.js';

export interface ConsentView {
  clientName: string;
  redirectUri: string;
  action: string;
  /** A choice that `isMember` refused. */
  refused?: { user: string; workspace: string };
}

const USERS = ['alice', 'bob'];
const MEMBERS = new Map([
  ['alice-dev', ['alice']],
  ['bob-dev', ['bob']],
  ['shared-team', USERS],
]);

export function isMember(user: string, workspace: string): boolean {
  return MEMBERS.get(workspace)?.includes(user) ?? false;
}

const body = template<ConsentView & { users: string[]; members: typeof MEMBERS }>(`
<p>It asks to act on your behalf, with full access to the workspace you pick.</p>
<% if (it.refused) { %>
<p role="alert"><strong><%= it.refused.user %> is not a member of <%= it.refused.workspace %>.</strong> Pick another workspace.</p>
<% } %>
<form method="post" action="<%= it.action %>">
  <input type="hidden" name="members_only" value="true">
  <label for="user">User</label>
  <select id="user" name="user">
    <% for (const user of it.users) { %>
    <option value="<%= user %>"<%= user === it.refused?.user ? ' selected' : '' %>><%= user %></option>
    <% } %>
  </select>
  <label for="workspace">Workspace</label>
  <select id="workspace" name="workspace">
    <% for (const [name, users] of it.members) { %>
    <optgroup label="<%= users.join(' and ') %>"><option value="<%= name %>"><%= name %></option></optgroup>
    <% } %>
  </select>
  <div class="actions">
    <button class="primary" name="decision" value="allow">Allow</button>
    <button name="decision" value="deny">Deny</button>
  </div>
</form>
<p class="note">Either way you return to <code><%= it.redirectUri %></code></p>`);

export function consentPage(view: ConsentView): Page {
  return { title: `Authorize ${view.clientName}`, html: body({ ...view, users: USERS, members: MEMBERS }) };
}
