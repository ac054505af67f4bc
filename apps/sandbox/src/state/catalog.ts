import { Refusal } from '../refusal.js';

export interface Service {
  id: string;
  /** Unique to the service, since one origin stands in for every service's host. */
  path: string;
}

export const STARTER_SERVICE: Service = { id: 'eyevinn-test-adserver', path: '/test-adserverinstance' };

export const SERVICES: readonly Service[] = [
  STARTER_SERVICE,
  { id: 'valkey-io-valkey', path: '/valkeyinstance' },
  { id: 'minio-minio', path: '/minioinstance' },
];

export function requireService(id: string): Service {
  const service = SERVICES.find((candidate) => candidate.id === id);
  if (service) return service;
  const offered = SERVICES.map((candidate) => candidate.id).join(', ');
  throw new Refusal(404, 'unknown_service', `No such service. The sandbox offers ${offered}`);
}

export function apiUrlOf(service: Service): string {
  return `https://api-${service.id}.auto.prod.osaas.io${service.path}`;
}
