export interface SandboxStats {
  registrations: number;
  /** Successful ones. */
  codeExchanges: number;
  /** Successful ones, whether or not the reply arrived. */
  refreshes: number;
  /** All of them, also those refused or met by a fault. */
  tokenRequests: number;
  refreshTokensReused: number;
  grantsKilled: number;
  serviceTokensIssued: number;
  platformRequests: number;
  peakConcurrentTokenRequests: number;
}

const ZERO: Readonly<SandboxStats> = {
  registrations: 0,
  codeExchanges: 0,
  refreshes: 0,
  tokenRequests: 0,
  refreshTokensReused: 0,
  grantsKilled: 0,
  serviceTokensIssued: 0,
  platformRequests: 0,
  peakConcurrentTokenRequests: 0,
};

export class Counters {
  private stats: SandboxStats = { ...ZERO };
  private openTokenRequests = 0;

  count(name: Exclude<keyof SandboxStats, 'tokenRequests' | 'peakConcurrentTokenRequests'>): void {
    this.stats[name]++;
  }

  tokenRequestOpened(): void {
    this.stats.tokenRequests++;
    this.openTokenRequests++;
    this.stats.peakConcurrentTokenRequests = Math.max(
      this.stats.peakConcurrentTokenRequests,
      this.openTokenRequests,
    );
  }

  tokenRequestClosed(): void {
    this.openTokenRequests--;
  }

  snapshot(): SandboxStats {
    return { ...this.stats };
  }

  reset(): void {
    this.stats = { ...ZERO };
  }
}
