// A user's id is stored, and passed around, with its application before it. The mark is a control character, which no
// input may hold, so no id that a caller writes can name another application's user.

const MARK = '\x1f';

/** In a filter, the application of whatever names none. No other can have this name. */
export const DEFAULT_APP = 'default';

export const APP_NAME = {
  pattern: /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/,
  expected: 'one lower-case DNS label, such as studio',
};

/** `userId` is as the application knows it. The default application's ids stay as they are. */
export function qualifiedId(app: string | null | undefined, userId: string): string {
  return !app || app === DEFAULT_APP ? userId : MARK + app + MARK + userId;
}

/** Undefined for the default application. */
export function appOf(qualified: string | null | undefined): string | undefined {
  return qualified?.startsWith(MARK) ? qualified.slice(1, qualified.indexOf(MARK, 1)) : undefined;
}

/** The id as its application knows it. */
export function bareId(qualified: string): string {
  return qualified.startsWith(MARK) ? qualified.slice(qualified.indexOf(MARK, 1) + 1) : qualified;
}

/** The first stored id that an application can have, and the first beyond. */
export function idRangeOf(app: string): [from: string, before: string | undefined] {
  return app === DEFAULT_APP ? [' ', undefined] : [qualifiedId(app, ''), `${MARK}${app} `];
}

/** For operators, who see every application. */
export function withApp<Row extends { userId: string }>(row: Row): Row & { app: string | null } {
  return { ...row, userId: bareId(row.userId), app: appOf(row.userId) ?? null };
}
