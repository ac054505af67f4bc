import type { Warnings } from './warnings.js';
import type { Environment } from './environment.js';

/** Validated settings; docs/reference/configuration.md describes each. A class, so that it can be injected. */
export abstract class Settings {
  abstract readonly port: number;
  abstract readonly host: string;
  abstract readonly internalPort: number | undefined;
  abstract readonly internalHost: string;
  /** Without a final slash. */
  abstract readonly publicUrl: string;
  abstract readonly databaseUrl: string | undefined;
  abstract readonly databasePoolSize: number;
  abstract readonly dataDir: string;
  abstract readonly encryptionKeys: readonly Buffer[];
  abstract readonly adminKey: string;
  /** Set when the admin key was generated and not given. */
  abstract readonly adminKeyFile: string | undefined;
  abstract readonly allowedReturnOrigins: readonly string[];
  /** Those of them whose backend may be told, by a ticket, who has signed in. */
  abstract readonly ticketOrigins: readonly string[];
  abstract readonly signInEnabled: boolean;
  abstract readonly sessionHours: number;
  abstract readonly accountUrl: string | undefined;
  abstract readonly osc: {
    readonly issuer: string;
    readonly clientId: string | undefined;
    readonly clientSecret: string | undefined;
    readonly platformUrl: string | undefined;
  };
  abstract readonly providersFile: string | undefined;
  abstract readonly inlineProviders: string | undefined;
  abstract readonly callersFile: string | undefined;
  abstract readonly mcpFile: string | undefined;
  abstract readonly allowHttpHosts: readonly string[];
  abstract readonly providerTimeoutMs: number;
  abstract readonly refreshConcurrency: number;
  abstract readonly refreshRateLimit: number;
  abstract readonly auditRetentionDays: number;
  abstract readonly idleDisconnectDays: number | undefined;
  abstract readonly publicRateLimit: number;
  abstract readonly trustProxy: boolean | number | string[];
  abstract readonly keepAliveSeconds: number;
  abstract readonly outboundProxy: {
    readonly httpProxy: string;
    readonly httpsProxy: string;
    readonly noProxy: string;
  };
  /** The limits of the broker's own proxy. `outboundProxy`, above, is the one that it calls out through. */
  abstract readonly proxy: {
    readonly maxCalls: number;
    readonly maxCallsPerHost: number;
    readonly maxUploadBytes: number;
    readonly headersTimeoutMs: number;
    readonly idleTimeoutMs: number;
    readonly stopGraceMs: number;
  };
  /** Off without a port. */
  abstract readonly forwardProxy: {
    readonly port: number | undefined;
    readonly url: string | undefined;
    readonly tunnelHosts: readonly string[];
  };
  /** Off without origins. */
  abstract readonly browserProxy: {
    readonly origins: readonly string[];
    readonly rules: readonly string[];
    readonly callsPerMinute: number;
  };
  abstract readonly brand: {
    readonly name: string;
    /** As #rrggbb. */
    readonly colour: string | undefined;
    readonly logo: { readonly type: string; readonly bytes: Buffer } | undefined;
  };
  abstract readonly logLevel: string;
  /** Also gathers those about the providers and callers files, as these are read. */
  abstract readonly warnings: Warnings;
  /** What the settings were read from. */
  abstract readonly environment: Environment;
}
