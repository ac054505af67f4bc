// What the handlers send, in a form that any framework can.
import type { Failure } from '../explain.js';

export interface Answer {
  status: number;
  headers: Record<string, string>;
  body?: string;
}

const STYLE =
  ':root{color-scheme:light dark}body{font:1rem/1.5 system-ui,sans-serif;max-width:34rem;margin:15vh auto;' +
  'padding:0 1.25rem;overflow-wrap:break-word}h1{font-size:1.5rem;line-height:1.25}' +
  'a{display:inline-block;margin-right:1.5rem}button{font:inherit;padding:.5rem 1rem}' +
  // The second half of a double click must not land on this page.
  'body{animation:wait .5s}@keyframes wait{from,to{pointer-events:none}}';

// The address of a return page holds a ticket.
const PRIVATE = { 'cache-control': 'no-store', 'referrer-policy': 'same-origin' };

const escaped = (text: string): string => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
const link = (url: string, text: string): string => `<a href="${escaped(url)}">${text}</a>`;

function page(status: number, title: string, html: string, headers: Answer['headers'] = {}): Answer {
  return {
    status,
    headers: {
      ...PRIVATE,
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
      ...headers,
    },
    body:
      '<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">' +
      `<title>${escaped(title)}</title><style>${STYLE}</style><main><h1>${escaped(title)}</h1>${html}</main></html>`,
  };
}

export function redirect(location: string): Answer {
  return { status: 303, headers: { ...PRIVATE, location } };
}

/** A policy of `form-action 'self'`, which Helmet sets by default, stops a form's redirect to another origin. */
export function leaveFor(url: string, method: string | undefined): Answer {
  if (method !== 'POST') return redirect(url);
  return page(200, 'One moment', `<p>${link(url, 'Continue')}</p>`, { refresh: `0; url=${url}` });
}

export function failurePage({ status, title, detail, code }: Failure, home: string, retry?: string): Answer {
  const links = (retry ? link(retry, 'Try again') : '') + link(home, 'Go to the application');
  return page(
    status,
    title,
    `<p>${escaped(detail)}</p><p>${links}</p><p><small>${escaped(code)}</small></p>`,
  );
}

export function signOutQuestion(home: string, action: string, userId?: string): Answer {
  const who = userId ? `<p>This browser is signed in as <strong>${escaped(userId)}</strong>.</p>` : '';
  // Fastify takes this encoding without a plug-in.
  const form = `<form method="post" action="${escaped(action)}" enctype="text/plain"><button>Sign out</button></form>`;
  return page(200, 'Sign out?', `${who}${form}<p>${link(home, 'Go back to the application')}</p>`);
}
