// Files in which the command finds the broker's CA, beside the roots that it trusted before.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import type { Environment } from '#config';

/** Debian and Alpine, Red Hat, SUSE, and macOS. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Each replaces a program's roots: OpenSSL's, Go's and Python's, then curl's, git's, Requests' and the AWS SDKs'. */
const BUNDLE_VARIABLES = [
  'SSL_CERT_FILE',
  'CURL_CA_BUNDLE',
  'GIT_SSL_CAINFO',
  'REQUESTS_CA_BUNDLE',
  'AWS_CA_BUNDLE',
];

function firstReadable(paths: (string | undefined)[]): string | undefined {
  for (const path of paths) {
    try {
      if (path && existsSync(path)) return readFileSync(path, 'latin1');
    } catch {
      continue;
    }
  }
  return undefined;
}

export function trustVariables(certificate: string, folder: string, given: Environment): Environment {
  const files = new Map<string, string>();
  const fileWith = (roots = ''): string => {
    if (!files.has(roots)) {
      files.set(roots, join(folder, `roots-${files.size}.pem`));
      writeFileSync(files.get(roots)!, `${certificate}\n${roots}`, 'latin1');
    }
    return files.get(roots)!;
  };
  const system = firstReadable([given.SSL_CERT_FILE, ...SYSTEM_BUNDLES]) ?? rootCertificates.join('\n');
  return {
    ...Object.fromEntries(
      BUNDLE_VARIABLES.map((name) => [name, fileWith(firstReadable([given[name]]) ?? system)]),
    ),
    // Node adds these to its own.
    NODE_EXTRA_CA_CERTS: fileWith(firstReadable([given.NODE_EXTRA_CA_CERTS])),
  };
}
