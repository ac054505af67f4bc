import { existsSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { generateAdminKey, generateEncryptionKey, readTextFile, SetupError, Variables } from '#config';
import { type OutputOptions, print } from './output.js';

export function init(options: OutputOptions): void {
  const path = resolve('.env');
  // Data that an earlier start sealed with a generated key has to stay readable.
  const generated = resolve(new Variables(process.env).path('DATA_DIR') ?? '.data', 'encryption-keys');
  const keys = [generateEncryptionKey(), ...(existsSync(generated) ? [readTextFile(generated).trim()] : [])];
  const content = `# Back this key up, apart from the database: without it the stored grants are lost.
ENCRYPTION_KEYS=${keys.join(',')}
ADMIN_KEY=${generateAdminKey()}

# Without DATABASE_URL, an embedded Postgres keeps the data in .data.
# DATABASE_URL=postgresql://user:password@localhost:5432/broker
# PUBLIC_URL=https://auth.example.com
# ALLOWED_RETURN_ORIGINS=https://app.example.com
`;
  try {
    writeFileSync(path, content, { flag: 'wx', mode: 0o600, flush: true });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SetupError(
      code === 'EEXIST'
        ? `${path} exists already, and was left as it is.`
        : `${path} cannot be written (${code}).`,
    );
  }
  print(options, { path }, `Wrote ${path} with a new encryption key and admin key. Next: osc-broker serve`);
}
