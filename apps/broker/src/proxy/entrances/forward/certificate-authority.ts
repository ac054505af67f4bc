import { generateKeyPairSync, randomUUID, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import { Injectable } from '@nestjs/common';
import { LoadingCache, RateLimiter } from '#concurrency';
import { Database } from '#database';
import { Keyring, SealedColumn } from '#keyring';
import { Problem } from '../../../server/http/problem.js';
import { DAY_MS, HOUR_MS } from '../../../server/runtime/durations.js';
import type { Signer } from './certificates.js';
import { ProviderHosts } from './provider-hosts.js';

export const AUTHORITY_KEY = new SealedColumn('certificate_authority', 'private_key', ['id']);

const RECHECK_MS = 1000;
const RENEW_WITHIN_MS = 365 * DAY_MS;
const MAX_LEAVES = 1000;
const NEW_LEAVES_PER_MINUTE = 300;

export interface Authority extends Signer {
  certificate: string;
}

function newKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** The deployment's one CA, which the first replica to need it makes, and the leaves that this replica signs with it. */
@Injectable()
export class CertificateAuthority {
  private readonly stored = new LoadingCache<Authority>({ maxSize: 1, maxAgeMs: RECHECK_MS });
  // Half of a leaf's life.
  private readonly leaves = new LoadingCache<SecureContext>({ maxSize: MAX_LEAVES, maxAgeMs: 12 * HOUR_MS });
  private readonly newLeaves = new RateLimiter({ windowMs: 60_000 });
  private reviewedId?: string;

  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
    private readonly hosts: ProviderHosts,
  ) {}

  current(): Promise<Authority> {
    return this.stored.get('', () => this.load());
  }

  /** `askedBy` pays for one that has to be signed: any name below osaas.io can be asked for. */
  async leafFor(hostname: string, askedBy: string): Promise<SecureContext> {
    const authority = await this.current();
    return this.leaves.get(`${authority.id} ${hostname}`, async () => {
      const retryAfterMs = this.newLeaves.take(askedBy, NEW_LEAVES_PER_MINUTE);
      const detail = `This caller has connected to ${NEW_LEAVES_PER_MINUTE} new hosts in a minute.`;
      if (retryAfterMs > 0) throw new Problem('rate_limited', detail, { retryAfterMs });
      const { leafCertificate } = await import('./certificates.js');
      const key = newKey();
      return createSecureContext({ key, cert: await leafCertificate(authority, hostname, key) });
    });
  }

  /** The replicas notice within a second, and make another. */
  async discard(): Promise<void> {
    await this.database.prisma.certificateAuthority.deleteMany();
  }

  private async load(): Promise<Authority> {
    const table = this.database.prisma.certificateAuthority;
    const row = await table.findFirst();
    if (!row) return this.create().then(() => this.load());
    const { id, names } = row;
    const signer = { id, privateKey: this.keyring.open(row.privateKey, AUTHORITY_KEY.context(id)) };
    let { certificate } = row;
    // Once for each key, or replicas with different providers would go on replacing each other's certificate.
    if (id !== this.reviewedId && !this.isUpToDate(certificate, names)) {
      const data = await this.certify(signer);
      await table.updateMany({ where: { id, certificate }, data });
      certificate = (await table.findUnique({ where: { id } }))?.certificate ?? data.certificate;
    }
    this.reviewedId = id;
    return { ...signer, certificate };
  }

  private isUpToDate(certificate: string, names: string[]): boolean {
    const msLeft = Date.parse(new X509Certificate(certificate).validTo) - Date.now();
    return msLeft > RENEW_WITHIN_MS && names.join() === this.hosts.certifiable.join();
  }

  private async create(): Promise<void> {
    const signer = { id: randomUUID(), privateKey: newKey() };
    const privateKey = this.keyring.seal(signer.privateKey, AUTHORITY_KEY.context(signer.id));
    const data = { id: signer.id, privateKey, ...(await this.certify(signer)) };
    await this.database.prisma.certificateAuthority.createMany({ data, skipDuplicates: true });
  }

  private async certify(signer: Signer): Promise<{ certificate: string; names: string[] }> {
    const { authorityCertificate } = await import('./certificates.js');
    const names = this.hosts.certifiable;
    return { certificate: await authorityCertificate(signer, names), names };
  }
}
