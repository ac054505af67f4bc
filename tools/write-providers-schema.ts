import { writeFileSync } from 'node:fs';
import { providersJsonSchema } from '../libs/providers/src/file/schema.js';

writeFileSync(new URL('../providers.schema.json', import.meta.url), JSON.stringify(providersJsonSchema()));
