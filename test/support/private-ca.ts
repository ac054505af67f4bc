import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileFor } from './providers-file.js';

/** An authority that nothing trusts by default, and what a TLS server on 127.0.0.1 needs from it. */
export function privateCa(stack, names = 'IP:127.0.0.1') {
  const caFile = fileFor(stack, 'ca.crt', '');
  const cwd = dirname(caFile);
  const certify = (name, ...more) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', `${name}.key`];
    const args = ['req', '-x509', ...key, '-out', `${name}.crt`, '-subj', `/CN=${name}`, ...more];
    execFileSync('openssl', args, { cwd, stdio: 'pipe' });
  };
  certify('ca');
  certify('server', '-CA', 'ca.crt', '-CAkey', 'ca.key', '-addext', `subjectAltName=${names}`);
  const [key, cert] = ['server.key', 'server.crt'].map((name) => readFileSync(join(cwd, name)));
  return { caFile, tls: { key, cert } };
}
