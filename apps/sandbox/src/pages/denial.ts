import { template, type Page } from './layout.js';

const body = template<{ redirectUri: string; fields: Record<string, string> }>(`
<p>The application gets no access.</p>
<form method="post" action="<%= it.redirectUri %>">
  <% for (const [name, value] of Object.entries(it.fields)) { %>
  <input type="hidden" name="<%= name %>" value="<%= value %>">
  <% } %>
  <button class="primary">Return to the application</button>
</form>`);

/** Delivers a denial as a POST from the browser, which carries no SameSite=Lax cookies across sites. */
export function denialPage(redirectUri: string, fields: Record<string, string>): Page {
  return {
    title: 'Access denied',
    html: body({ redirectUri, fields }),
    script: 'document.forms[0].submit()',
  };
}
