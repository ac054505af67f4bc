// How a stop is read. The statements that decide on a token or a call read it themselves, so no replica can be behind.
import { Problem } from '../../server/http/problem.js';
import type { Caller } from '../caller.js';

/** No name holds a control character. */
const SEPARATOR = '\x1f';

export const STOPPED_BY_USER = new Problem(
  'stopped_by_user',
  'The user has stopped this service. Only they can let it act for them again.',
);

/** SQL for a row with a `user_id`: the services that the user has stopped, as one text. */
export const STOPPED_SERVICES = `array_to_string(ARRAY(
  SELECT service FROM stops WHERE user_hash = sha256(convert_to(user_id, 'UTF8'))), chr(31))`;

export function isStopped({ name }: Pick<Caller, 'name'>, stoppedServices: string): boolean {
  return stoppedServices !== '' && stoppedServices.split(SEPARATOR).includes(name);
}
