// What can be wrong with one page: a line that is too long, or a link or source path that leads nowhere.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { root } from '../staleness.js';

const MAX_LINE = 200;
const FENCED = /^[ \t]*(`{3,})[^]*?^[ \t]*\1/gm;
const LINK = /\]\((?![a-z]+:)([^)#\s]*)(?:#([^)\s]+))?\)/g;
const SOURCE_PATH = /`((?:apps|libs|test|tools|scripts|prisma)\/[\w./-]+)`/g;
const BROKER_PATH =
  /`((?:cli|operations|oauth|proxy|tokens|grants|callers|events|server)\/(?:[\w./-]+\.ts)?)`/g;

/** Code blocks are blanked, so that lines keep their numbers. */
const proseOf = (page) => readFileSync(page, 'utf8').replace(FENCED, (block) => block.replace(/[^\n]/g, ''));

/** As GitHub makes them. */
export function anchorsOf(page) {
  return [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function* deadEnds(page, line) {
  for (const [, path, anchor] of line.matchAll(LINK)) {
    const target = path ? resolve(dirname(page), path) : page;
    if (!existsSync(target)) yield `the link to ${path} leads nowhere.`;
    else if (anchor && target.endsWith('.md') && !anchorsOf(target).includes(anchor))
      yield `${path || 'this page'} has no heading for #${anchor}.`;
  }
  for (const [pattern, folder] of [
    [SOURCE_PATH, root],
    [BROKER_PATH, join(root, 'apps/broker/src')],
  ]) {
    for (const [, path] of line.matchAll(pattern)) {
      if (!existsSync(join(folder, path))) yield `${path} does not exist.`;
    }
  }
}

export function pageFaults(page) {
  const prose = proseOf(page).split('\n');
  return readFileSync(page, 'utf8')
    .split('\n')
    .flatMap((line, index) => {
      const faults = [...deadEnds(page, prose[index])];
      if (line.length > MAX_LINE) faults.push(`the line has ${line.length} characters, over ${MAX_LINE}.`);
      return faults.map((fault) => `${relative('.', page)}:${index + 1}: ${fault}`);
    });
}
