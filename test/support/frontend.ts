import { fastify } from 'fastify';
import { transformSync } from 'esbuild';
import * as client from '#client';
import { bundleBrowserClient, samplesOf } from './browser-client.js';
import { reservePort } from './ports.js';

/** A click on its button runs `action`. `results` is what `onResult` has heard. */
const BENCH = `<button onclick="window.pending = action()">Go</button><script type="module">
  import { createBrowserClient } from './osc-auth.js';
  window.results = [];
  window.osc = createBrowserClient({ url: 'https://auth.example.com', onResult: (result) => results.push(result) });
</script>`;

/** The manual's backend, with the user in a cookie named `user`. */
function addManualsBackend(app, broker, url) {
  const [sample] = samplesOf('docs/guides/browser.md', 'ts');
  const { code } = transformSync(sample.replace('https://app.example.com', url), {
    loader: 'ts',
    format: 'cjs',
  });
  const loggedInUser = ({ headers }) => /\buser=(\w+)/.exec(headers.cookie ?? '')?.[1];
  new Function('require', 'app', 'broker', 'loggedInUser', code)(() => client, app, broker, loggedInUser);
}

/**
 * An application with the manual's samples as its pages, in which only the addresses are replaced.
 * Its `url` is on localhost. `otherSite` and `otherOrigin` serve the same pages.
 */
export async function reserveFrontend() {
  const [port, otherPort] = [await reservePort(), await reservePort()];
  const url = `http://localhost:${port}`;
  async function start(stack) {
    const [signIn, connect, balance] = samplesOf('docs/guides/browser.md', 'html');
    const pages = { '/': connect, '/sign-in': signIn, '/balance': balance, '/bench': BENCH };
    const { code } = await bundleBrowserClient();
    for (const each of [port, otherPort]) {
      const app = fastify({ forceCloseConnections: true });
      for (const [path, html] of Object.entries(pages))
        app.get(path, (_, reply) =>
          reply
            .type('text/html')
            .send(`<!doctype html>${html.replace('https://auth.example.com', stack.url)}`),
        );
      app.get('/osc-auth.js', (_, reply) => reply.type('text/javascript').send(code));
      // A provider's login page that cuts the opener off.
      app.get('/coop', (_, reply) =>
        reply.header('cross-origin-opener-policy', 'same-origin').type('text/html').send('<h1>Log in</h1>'),
      );
      addManualsBackend(app, new client.BrokerClient({ url: stack.url, apiKey: stack.key }), url);
      await app.listen({ host: '127.0.0.1', port: each });
      stack.defer(() => app.close());
    }
  }
  return { url, otherSite: `http://127.0.0.1:${port}`, otherOrigin: `http://localhost:${otherPort}`, start };
}

export async function popupAfterClick(page, name = 'Go') {
  const opened = page.context().waitForEvent('page');
  await page.getByRole('button', { name }).click();
  return opened;
}
