// All the X.509 that the broker writes. The library is large, so this file is imported only when it is needed.
import { createPrivateKey, createPublicKey, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import { AsnConvert } from '@peculiar/asn1-schema';
import * as asn from '@peculiar/asn1-x509';
import * as x509 from '@peculiar/x509';
import { DAY_MS, HOUR_MS } from '../../../server/runtime/durations.js';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256' };
const AUTHORITY_MS = 3650 * DAY_MS;
const EVERY_ADDRESS = ['0.0.0.0/0', '::/0'];

export interface Signer {
  id: string;
  /** In PEM. */
  privateKey: string;
}

function publicKeyOf(privateKey: string): x509.PublicKey {
  return new x509.PublicKey(createPublicKey(privateKey).export({ type: 'spki', format: 'der' }));
}

const nameOf = ({ id }: Signer): string => `CN=osc-auth-broker ${id}`;

async function sign(
  signer: Signer,
  { subject, privateKey, lifetimeMs }: { subject: string; privateKey: string; lifetimeMs: number },
  extensions: x509.Extension[],
): Promise<string> {
  const publicKey = publicKeyOf(privateKey);
  const pkcs8 = createPrivateKey(signer.privateKey).export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: nameOf(signer),
    // A caller's clock may be behind.
    notBefore: new Date(Date.now() - HOUR_MS),
    notAfter: new Date(Date.now() + lifetimeMs),
    publicKey,
    signingKey: await webcrypto.subtle.importKey('pkcs8', pkcs8, ALGORITHM, false, ['sign']),
    extensions: [
      ...extensions,
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      // Python's strict verification, its default since 3.13, demands both.
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(publicKeyOf(signer.privateKey)),
    ],
  });
  return `${certificate.toString('pem')}\n`;
}

/** RFC 5280 §4.2.1.10: a kind of name that is not mentioned is not constrained, so addresses always are. */
function nameConstraints(names: string[]): x509.Extension {
  const subtrees = (bases: Partial<asn.GeneralName>[]): asn.GeneralSubtrees =>
    new asn.GeneralSubtrees(bases.map((base) => new asn.GeneralSubtree({ base: new asn.GeneralName(base) })));
  const permitted = names.map((name) =>
    isIP(name) ? { iPAddress: `${name}/${isIP(name) === 4 ? 32 : 128}` } : { dNSName: name },
  );
  const constraints = new asn.NameConstraints({ permittedSubtrees: subtrees(permitted) });
  if (!names.some(isIP))
    constraints.excludedSubtrees = subtrees(EVERY_ADDRESS.map((iPAddress) => ({ iPAddress })));
  return new x509.Extension(asn.id_ce_nameConstraints, true, AsnConvert.serialize(constraints));
}

export function authorityCertificate(signer: Signer, names: string[]): Promise<string> {
  const { privateKey } = signer;
  return sign(signer, { subject: nameOf(signer), privateKey, lifetimeMs: AUTHORITY_MS }, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    nameConstraints(names),
  ]);
}

export function leafCertificate(signer: Signer, hostname: string, privateKey: string): Promise<string> {
  // A common name may have only 64 characters, and no client needs one.
  return sign(signer, { subject: 'O=osc-auth-broker', privateKey, lifetimeMs: DAY_MS }, [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.SubjectAlternativeNameExtension([{ type: isIP(hostname) ? 'ip' : 'dns', value: hostname }]),
  ]);
}
