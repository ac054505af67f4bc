import { Visitor } from './visitor.js';

const ENTITIES = { '&lt;': '<', '&gt;': '>', '&quot;': '"', '&#39;': "'", '&amp;': '&' };
const unescaped = (html) => html.replace(/&[#\w]+;/g, (entity) => ENTITIES[entity]);

/** Somebody at the console, without a browser. Each page comes with its `words` and its forms' `hidden` fields. */
export class Operator {
  visitor = new Visitor();
  csrf;

  private constructor(private origin) {}

  static async signIn(stack, broker = stack.broker) {
    const operator = new Operator(broker.internalUrl);
    await operator.post('/login', { key: stack.env.ADMIN_KEY });
    operator.csrf = (await operator.get('/apps/new')).hidden.csrf;
    return operator;
  }

  get(path, query = {}) {
    return this.visit(`/console${path}?${new URLSearchParams(query)}`);
  }

  post(path, fields = {}) {
    const body = new URLSearchParams({ csrf: this.csrf, ...fields });
    return this.visit(`/console${path}`, { method: 'POST', body });
  }

  /** Sends a form, and gives the page that it leads to. */
  async submit(path, fields = {}) {
    const page = await this.post(path, fields);
    return page.location ? this.visit(page.location) : page;
  }

  /** Opens a page that asks first, and gives a function that presses its button. */
  async ask(path, query) {
    const { hidden } = await this.get(path, query);
    return () => this.submit(path, hidden);
  }

  private async visit(path, init = {}) {
    const page = await this.visitor.visit(this.origin + path, init);
    const fields = [...page.text.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
    const within = (pattern) => unescaped(pattern.exec(page.text)?.[1] ?? '');
    return {
      ...page,
      words: unescaped(page.text.replace(/<\/t[dh]>|<\/d[td]>/g, ' ').replace(/<[^>]+>/g, '')).replace(
        /\s+/g,
        ' ',
      ),
      hidden: Object.fromEntries(fields.map(([, name, value]) => [name, unescaped(value)])),
      notice: within(/role="(?:status|alert)">([^<]*)/),
      secret: within(/class="secret"[^>]*>([^<]*)/),
      next: Object.fromEntries(new URLSearchParams(within(/rel="next" href="[^?]*([^"]*)/))),
    };
  }
}
