// Runs before Postgres and the broker at every `docker compose up`, and creates the secrets that are missing.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { generateAdminKey, generateEncryptionKey, keepSecret } from '#config';

const folder = process.argv[2] ?? '/secrets';

keepSecret(join(folder, 'broker', 'encryption-keys'), generateEncryptionKey);
keepSecret(join(folder, 'broker', 'admin-key'), generateAdminKey);
// Postgres runs as another user, so this one is readable by all who mount its volume.
keepSecret(join(folder, 'database', 'password'), () => randomBytes(24).toString('hex'), 0o644);

console.log(`The admin key is in ${join(folder, 'broker', 'admin-key')}, in the broker's container.`);
