// The manual's generated tables, read from the built broker. Each gives its rows, the heading first.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { root } from '../staleness.js';

const built = (path) => import(`../../dist/apps/broker/src/${path}.js`);
const code = (text) => `\`${text}\``;

async function routes() {
  const { AppModule } = await built('app.module');
  const { describeApi } = await built('server/http/openapi');
  // A preview makes no provider, so it needs no settings and no database.
  const options = { preview: true, logger: false, abortOnError: false };
  const app = await NestFactory.create(AppModule.forRoot({}, []), new FastifyAdapter(), options);
  const { paths } = describeApi(app);
  const rowsOf = (path) => {
    const operations = Object.entries(paths[path]).filter(([, { security }]) => security.length > 0);
    const takesAnyMethod = 'options' in paths[path];
    return operations.slice(0, takesAnyMethod ? 1 : undefined).map(([method, { summary, description }]) => {
      const route = `${takesAnyMethod ? '*' : method.toUpperCase()} ${path}`;
      return [code(route), /`.+?`/.exec(description)?.[0] ?? 'Any', summary];
    });
  };
  return [['Route', 'Scope', 'Purpose'], ...Object.keys(paths).sort().flatMap(rowsOf)];
}

/** The code has no meanings, so each is kept from the page. */
async function errors(present) {
  const { PROBLEM_STATUS } = await built('server/http/problem');
  const rows = Object.entries(PROBLEM_STATUS).map(([name, status]) => {
    const meaning = present.find((row) => row[1] === code(name))?.[2];
    return [status, code(name), meaning ?? ''];
  });
  return [['Status', 'Code', 'Meaning'], ...rows];
}

function commandsBelow(parents) {
  const main = join(root, 'dist/apps/broker/src/main.js');
  const help = execFileSync(process.execPath, [main, ...parents, '--help'], { encoding: 'utf8' });
  const [, list = ''] = /^Commands:\n((?: .*\n)+)/m.exec(help.replace(/\n {4,}/g, ' ')) ?? [];
  return [...list.matchAll(/^ {2}(?!help )(\S+)(.*?) {2,}(.+)$/gm)].flatMap(([, name, usage, does]) => {
    // Only a command with neither options nor arguments can be a group.
    const below = usage === '' && parents.length === 0 ? commandsBelow([name]) : [];
    const typed = [...parents, name].join(' ') + usage.replace(' [options]', '');
    return below.length > 0 ? below : [[code(typed), does[0].toUpperCase() + does.slice(1)]];
  });
}

const commands = () => [['Command', 'Purpose'], ...commandsBelow([])];

async function oscRoutes() {
  const { OSC_ROUTES } = await built('proxy/upstreams/osc/routes');
  const rows = OSC_ROUTES.flatMap(({ route, operation, scope }) => {
    const [, method, host, path] = /^(\w+) (\w+)(.*)$/.exec(route);
    // These only name a service's routes, which are all allowed.
    if (host === 'api' || host === 'host') return [];
    const call = code(`${method} ${path.replace(/:(\w+)/g, '{$1}')}`);
    return [[code(host), call, code(operation), code(scope ?? 'proxy')]];
  });
  return [['Host', 'Route', 'Operation', 'Scope'], ...rows];
}

export const TABLES = { routes, errors, commands, 'osc-routes': oscRoutes };
