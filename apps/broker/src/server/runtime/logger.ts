import type { LoggerService } from '@nestjs/common';
import { destination, type LogFn, pino } from 'pino';
import { appOf, withApp } from '../apps/user-id.js';
import { escapeControls } from './escape-controls.js';

/** The part of pino that the broker uses. A class, so that it can be injected. */
export abstract class Logger {
  abstract readonly trace: LogFn;
  abstract readonly debug: LogFn;
  abstract readonly info: LogFn;
  abstract readonly warn: LogFn;
  abstract readonly error: LogFn;
  abstract isLevelEnabled(level: string): boolean;
}

/** Only these parts of an error are logged: drivers attach statements and requests to the rest. */
function errorSummary(error: unknown): object {
  if (!(error instanceof Error)) return { message: 'Something other than an Error was thrown.' };
  return { type: error.name, message: error.message.trim(), stack: error.stack };
}

/** pino-pretty parses the line and prints its strings raw, so the escapes have to survive one parsing. */
function escapeForPretty(line: string): string {
  return escapeControls(line).replace(/\\./g, (escape) => (/[ubfrt]/.test(escape) ? `\\${escape}` : escape));
}

function namingApp(line: Record<string, unknown>): Record<string, unknown> {
  const { userId } = line;
  return typeof userId === 'string' && appOf(userId) ? withApp({ ...line, userId }) : line;
}

/** JSON lines, or readable ones on a terminal. */
export async function createLogger(
  level: string,
  stream: NodeJS.WriteStream & { fd: number },
): Promise<Logger> {
  const options = {
    level,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }), log: namingApp },
    serializers: { err: errorSummary },
    hooks: { streamWrite: stream.isTTY ? escapeForPretty : escapeControls },
  };
  if (!stream.isTTY) return pino<never>(options, destination({ fd: stream.fd, sync: true }));
  const { default: pretty } = await import('pino-pretty');
  return pino<never>(options, pretty({ destination: stream.fd, sync: true, singleLine: true }));
}

/** Nest narrates its own start; only its complaints matter at the default level. */
export function nestLogger(logger: Logger): LoggerService {
  return {
    log: (message) => logger.trace(String(message)),
    warn: (message) => logger.warn(String(message)),
    error: (message) => logger.error(String(message)),
  };
}
