import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { Settings, SetupError } from '#config';
import { hashSecret } from '#keyring';
import { OSC } from '#providers';
import { Problem } from '../../server/http/problem.js';
import type { Caller } from '../caller.js';
import { type Permissions, permissionsOf } from '../permissions/permissions.js';
import { parseRule, parseRules, RULE_FORMAT } from '../proxy-rules.js';
import { type LiveSession, SessionsRepository } from './sessions.repository.js';

const CONFIRM_AFTER_MS = 1000;
const MAX_WAITING = 2000;

const SIGNED_OUT = new Problem(
  'unauthorized',
  "Nobody is signed in in this browser. The page must be on the broker's site, and send credentials: 'include'.",
);

export function checkBrowserRules({ browserProxy: { rules } }: Settings): void {
  const wrong = rules.findIndex((rule) => !parseRule(rule));
  if (wrong >= 0) throw new SetupError(`BROWSER_PROXY_RULES entry ${wrong + 1} must be ${RULE_FORMAT}.`);
}

/** Makes a caller of a browser's session: its own user and workspace, the proxy alone, and the operator's rules. */
@Injectable()
export class SessionCallers {
  private readonly permissions: Permissions;
  private readonly admissions = this.lookUps(MAX_WAITING);
  // Apart, so that a flood of new calls ends none that is in flight. Those are limited already.
  private readonly confirmations = this.lookUps(Infinity);

  constructor(
    private readonly sessions: SessionsRepository,
    settings: Settings,
  ) {
    // Not as written limits, where having no rules would allow everything.
    const proxyRules = [parseRules(settings.browserProxy.rules)];
    this.permissions = { ...permissionsOf({ scopes: ['proxy'], providers: [OSC] }), proxyRules };
  }

  async authenticate(sessionId: string | undefined, origin: string): Promise<Caller & { userId: string }> {
    let askedAt = performance.now();
    const session = sessionId && (await this.admissions.add(hashSecret(sessionId)));
    if (!session) throw SIGNED_OUT;
    const askAgain = async (): Promise<void> => {
      const now = performance.now();
      if (!(await this.confirmations.add(session.idHash))) throw SIGNED_OUT;
      askedAt = now;
    };
    return {
      id: `browser:${origin}`,
      name: origin,
      ...this.permissions,
      userId: session.userId,
      workspace: session.workspace,
      issuedAt: session.issuedAt,
      confirm: () => (performance.now() - askedAt > CONFIRM_AFTER_MS ? askAgain() : undefined),
    };
  }

  /** Sessions that are asked for at one time share a statement. */
  private lookUps(maxWaiting: number): Batcher<string, LiveSession | undefined> {
    const run = (hashes: string[]): Promise<(LiveSession | undefined)[]> =>
      this.sessions.findByHashes(hashes);
    return new Batcher({ run, maxBatch: 10_000, maxRunning: 1, maxWaiting });
  }
}
