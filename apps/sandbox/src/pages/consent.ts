import { template, type Page } from './layout.js';

export interface ConsentView {
  clientName: string;
  redirectUri: string;
  action: string;
}

const body = template<ConsentView>(`
<p>It asks to act on your behalf, with full access to the workspace you pick.</p>
<form method="post" action="<%= it.action %>">
  <label for="user">User</label>
  <select id="user" name="user">
    <option value="alice">alice</option>
    <option value="bob">bob</option>
  </select>
  <label for="workspace">Workspace</label>
  <select id="workspace" name="workspace">
    <optgroup label="alice"><option value="alice-dev">alice-dev</option></optgroup>
    <optgroup label="bob"><option value="bob-dev">bob-dev</option></optgroup>
    <optgroup label="alice and bob"><option value="shared-team">shared-team</option></optgroup>
  </select>
  <div class="actions">
    <button class="primary" name="decision" value="allow">Allow</button>
    <button name="decision" value="deny">Deny</button>
  </div>
</form>
<p class="note">Either way you return to <code><%= it.redirectUri %></code></p>`);

export function consentPage(view: ConsentView): Page {
  return { title: `Authorize ${view.clientName}`, html: body(view) };
}
