import { DISCOVERY_PATH } from '../routes/paths.js';
import type { SandboxSettings } from '../settings.js';
import { template, type Page } from './layout.js';

const body = template<SandboxSettings>(`
<p>It plays OSC's authorization server and platform APIs, in memory, for development and tests.
Its behaviour is <code><%= it.behaviour %></code> and access tokens last <%= it.accessTokenSeconds %> seconds.</p>
<ul>
  <li><a href="${DISCOVERY_PATH}">Discovery document</a></li>
  <li><a href="/_sandbox/settings">Settings</a></li>
  <li><a href="/_sandbox/grants">Grants</a></li>
  <li><a href="/_sandbox/faults">Faults</a></li>
  <li><a href="/_sandbox/stats">Statistics</a></li>
</ul>
<p class="note">Written from OSC's guide and public clients, and never compared with live OSC.
The manual is <code>docs/reference/sandbox.md</code>.</p>`);

export function homePage(settings: SandboxSettings): Page {
  return { title: 'The sandbox is running', html: body(settings) };
}
