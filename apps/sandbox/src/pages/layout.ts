import { createHash } from 'node:crypto';
import { Eta } from 'eta';
import type { FastifyReply } from 'fastify';
import { STYLE } from './style.js';

export interface Page {
  title: string;
  html: string;
  script?: string;
}

const eta = new Eta();

/** Compiles an Eta template, in which `<%= %>` escapes and `<%~ %>` does not. */
export function template<Data extends object>(source: string): (data: Data) => string {
  const compiled = eta.compile(source);
  return (data) => eta.render(compiled, data);
}

const layout = template<Page>(`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title><%= it.title %> · OSC sandbox</title>
  <link rel="icon" href="data:,">
  <style>${STYLE}</style>
</head>
<body>
  <header><strong>OSC sandbox</strong> A local stand-in, not the real Open Source Cloud.</header>
  <main><h1><%= it.title %></h1><%~ it.html %></main>
  <% if (it.script) { %><script><%~ it.script %></script><% } %>
</body>
</html>`);

const hashSource = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export function sendPage(reply: FastifyReply, page: Page): FastifyReply {
  // No form-action: browsers apply it to the redirect that follows the consent form too.
  const policy = [
    "default-src 'none'",
    `style-src ${hashSource(STYLE)}`,
    `script-src ${page.script ? hashSource(page.script) : "'none'"}`,
    'img-src data:',
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ];
  return reply
    .type('text/html; charset=utf-8')
    .headers({ 'content-security-policy': policy.join('; '), 'cache-control': 'no-store' })
    .send(layout(page));
}
