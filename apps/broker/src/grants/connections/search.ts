// An operator's search reads the whole table. An index for it would need pg_trgm, which a rented database may lack,
// and would add its cost to every refresh.
import { Prisma } from '#database';

/** In the "C" collation, `lower` knows only ASCII. These are the other letters that the search has, in both cases. */
function foreignLetters(search: string): { upper: string; lower: string } {
  const letters = [...new Set(search.match(/\P{ASCII}/gu))]
    .map((letter) => ({ upper: letter.toUpperCase(), lower: letter.toLowerCase() }))
    .filter(({ upper, lower }) => upper !== lower && [...(upper + lower)].length === 2);
  return {
    upper: letters.map(({ upper }) => upper).join(''),
    lower: letters.map(({ lower }) => lower).join(''),
  };
}

/** Whether a connection's user id or workspace holds this text, in any case. */
export function containing(search: string): Prisma.Sql {
  const { upper, lower } = foreignLetters(search);
  const folded = (text: Prisma.Sql): Prisma.Sql =>
    upper ? Prisma.sql`translate(lower(${text}), ${upper}, ${lower})` : Prisma.sql`lower(${text})`;
  const pattern = folded(Prisma.sql`${`%${search.replace(/[\\%_]/g, '\\$&')}%`}::text COLLATE "C"`);
  const holds = (column: string): Prisma.Sql => {
    const text = Prisma.raw(column);
    const like = Prisma.sql`${folded(text)} LIKE ${pattern}`;
    // translate is slow, and a text of ASCII alone cannot match.
    return upper ? Prisma.sql`CASE WHEN octet_length(${text}) > length(${text}) THEN ${like} END` : like;
  };
  // The second test leaves out the application's name, which stands before the id.
  return Prisma.sql`(${holds('user_id')} AND ${holds('split_part(user_id, chr(31), -1)')} OR ${holds('workspace')})`;
}
