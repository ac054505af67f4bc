/** A browser reduced to its cookie jar, which remembers all that the broker ever sent it. */
export class Visitor {
  cookies = new Map();
  seen = [];

  /** `reach` turns a public URL into the one that a proxy would call. */
  constructor(private reach = (url) => url) {}

  async visit(url, init: RequestInit = {}) {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const headers = { accept: 'text/html', cookie, ...init.headers };
    const response = await fetch(this.reach(url), { ...init, headers, redirect: 'manual' });
    const setCookies = response.headers.getSetCookie();
    for (const line of setCookies) {
      const [name, value] = line.split(';')[0].split('=');
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    const text = await response.text();
    this.seen.push(JSON.stringify([...response.headers]) + text);
    const { status } = response;
    return {
      status,
      text,
      setCookies,
      headers: response.headers,
      location: response.headers.get('location'),
    };
  }

  /** Opens `url` and gives consent. Returns the callback URL, not yet visited. */
  async consent(url, who = {}) {
    const start = await this.visit(url);
    if (!start.location) throw new Error(`${url} answered ${start.status}: ${start.text}`);
    return consentAt(start.location, who);
  }

  async complete(url, who = {}) {
    return this.visit(await this.consent(url, who));
  }
}

export async function consentAt(
  consentUrl,
  { user = 'alice', workspace = `${user}-dev`, decision = 'allow' } = {},
) {
  const body = new URLSearchParams({ user, workspace, decision });
  const response = await fetch(consentUrl, { method: 'POST', body, redirect: 'manual' });
  const location = response.headers.get('location');
  if (!location) throw new Error(`The consent page answered ${response.status}: ${await response.text()}`);
  return location;
}

export function ticketIn(url) {
  return new URL(url).searchParams.get('ticket');
}
