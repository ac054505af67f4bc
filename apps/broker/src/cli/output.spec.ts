import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { table } from './output.js';
import { escapeControls } from '../server/runtime/escape-controls.js';
import { createLogger } from '../server/runtime/logger.js';

const ODD = 'å\u009b2J\u001b[1m\u202e\u007f\r\u{e0041}';

test('escaped JSON means the same, and is plain', () => {
  const text = escapeControls(JSON.stringify({ [ODD]: ODD }, null, 2));
  expect(JSON.parse(text)).toEqual({ [ODD]: ODD });
  expect(text).toMatch(/^[ -~å\n]+$/);
});

test('a cell cannot forge a row', () => {
  expect(table([['a\nb', { c: '\u009b' }]])).toBe('a\\nb  {"c":"\\u009b"}');
});

test.each([true, false])('the log escapes messages, fields and errors (terminal: %p)', async (isTTY) => {
  const folder = mkdtempSync(join(tmpdir(), 'osc-broker-log-'));
  const fd = openSync(join(folder, 'log'), 'w');
  (await createLogger('info', { fd, isTTY })).warn({ detail: ODD, err: new Error(ODD) }, ODD);
  const text = readFileSync(join(folder, 'log'), 'utf8');
  closeSync(fd);
  rmSync(folder, { recursive: true });
  expect(text).toContain('\\u009b2J\\u001b[1m\\u202e');
  for (const raw of ['\u009b', '\u001b[1m', '\u202e', '\u007f', '\r']) expect(text).not.toContain(raw);
});
