import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

export function launchChromium() {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) =>
    names.map((name) => join(folder, name)),
  );
  const executablePath = process.env.CHROMIUM_PATH ?? candidates.find(existsSync);
  if (!executablePath) throw new Error('No Chromium on PATH. Install it, or set CHROMIUM_PATH.');
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-quic',
  ];
  return chromium.launch({ executablePath, args });
}

/** Returns a function that opens a page in a browser profile of its own. A CSP violation fails the test. */
export function useChromium() {
  let browser;
  const violations = [];
  beforeAll(async () => (browser = await launchChromium()));
  afterEach(() => expect(violations.splice(0)).toEqual([]));
  afterAll(() => browser?.close());
  return async (options = {}) => {
    const page = await (await browser.newContext(options)).newPage();
    page.on(
      'console',
      (message) => /Content Security Policy/.test(message.text()) && violations.push(message.text()),
    );
    return page;
  };
}

export async function consentInBrowser(page, user, workspace, button = 'Allow') {
  await page.getByLabel('User', { exact: true }).selectOption(user);
  await page.getByLabel('Workspace', { exact: true }).selectOption(workspace);
  await page.getByRole('button', { name: button }).click();
}

/** Saves a picture of the page when SCREENSHOTS names a folder. */
export async function screenshot(page, name) {
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}

/** Two clicks on one spot, whatever is there by the second. `between` may wait for the page to change. */
export async function doubleClick(page, target, between = undefined) {
  await target.hover();
  for (const step of [between, undefined]) {
    await page.mouse.down();
    await page.mouse.up();
    await step?.();
  }
}
