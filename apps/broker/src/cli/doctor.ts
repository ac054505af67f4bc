import { SetupError } from '#config';
import { CallerEntries } from '../callers/jwt/caller-entry.js';
import { checkBrowserRules } from '../callers/sessions/session-callers.js';
import { examine } from '../operations/doctor/examine.js';
import type { Finding } from '../operations/health/snapshot.js';
import { McpProfiles } from '../proxy/entrances/mcp/profiles.js';
import { createLogger } from '../server/runtime/logger.js';
import type { OpenRuntime } from '../server/runtime/open-runtime.js';
import { openRuntimeAloud, readSettingsAloud } from './created.js';
import { describeFinding, noneFailed } from './findings.js';
import { type OutputOptions, print } from './output.js';

async function openAndExamine(): Promise<Finding[]> {
  let runtime: OpenRuntime | undefined;
  let profiles: McpProfiles;
  let callers: CallerEntries;
  try {
    const settings = readSettingsAloud();
    checkBrowserRules(settings);
    callers = await CallerEntries.load(settings);
    runtime = await openRuntimeAloud(settings, await createLogger('silent', process.stderr), 60_000);
    profiles = await McpProfiles.load(settings, runtime.definitions);
  } catch (error) {
    await runtime?.close();
    if (!(error instanceof SetupError)) throw error;
    const remedy =
      'Correct this in the environment, .env, or the file that is named. The other checks need it first.';
    return [{ check: 'settings', result: 'fail', detail: error.message, remedy }];
  }
  return examine(runtime, callers, profiles).finally(() => runtime.close());
}

export async function doctor(options: OutputOptions): Promise<void> {
  const findings = await openAndExamine();
  const ok = noneFailed(findings);
  print(options, { ok, findings }, findings.map(describeFinding).join('\n'));
  if (!ok) process.exitCode = 1;
}
