import { type Database, exposedTo, foreignGrants, foreignTriggers, revocationsOf } from '#database';
import type { Finding } from '../../operations/health/snapshot.js';

export function judgeUrl({ warnings }: Database): Finding[] {
  return warnings.map((detail) => ({ check: 'database URL', result: 'warn', detail }));
}

export async function judgeGrants({ pool }: Database): Promise<Omit<Finding, 'check'>> {
  const grants = await foreignGrants(pool);
  const roles = exposedTo(grants);
  if (roles.length === 0)
    return { result: 'ok', detail: 'No other role has been granted access to the tables.' };
  const { rows } = await pool.query<{ role: string }>('SELECT current_user AS role');
  return {
    result: 'warn',
    detail: `Access to the broker's tables is granted to ${roles.join(', ')}, and whoever can write them can issue an API key.`,
    remedy: ["As the tables' owner, run:", ...revocationsOf(grants, rows[0]?.role)].join('\n'),
  };
}

export async function judgeTriggers({ pool }: Database): Promise<Omit<Finding, 'check'>> {
  const triggers = await foreignTriggers(pool);
  if (triggers.length === 0)
    return { result: 'ok', detail: "The tables have only the broker's own triggers." };
  return {
    result: 'warn',
    detail:
      "The tables have triggers that the broker did not make, and a trigger runs with the broker's rights.",
    remedy: ['Unless they are yours, run:', ...triggers.map((name) => `DROP TRIGGER ${name};`)].join('\n'),
  };
}
