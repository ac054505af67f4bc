import { FaultList } from '../faults/fault-list.js';
import { DEFAULT_SETTINGS, type SandboxSettings } from '../settings.js';
import { AccessTokens } from './access-tokens.js';
import { Clients } from './clients.js';
import { Codes } from './codes.js';
import { Counters } from './counters.js';
import { Grants } from './grants.js';
import { SecretLog } from './secret-log.js';
import { Workspaces } from './workspaces.js';

/** Everything one sandbox knows. */
export class SandboxState {
  /** The origin that clients see, known once the server listens. */
  url = '';
  readonly settings: SandboxSettings = { ...DEFAULT_SETTINGS };
  readonly counters = new Counters();
  readonly secrets = new SecretLog();
  readonly faults = new FaultList();
  readonly workspaces = new Workspaces(this.settings);
  readonly clients = new Clients(this.settings, this.secrets);
  readonly codes = new Codes(this.settings, this.secrets);
  readonly grants = new Grants(this.settings, this.secrets, this.counters);
  readonly accessTokens = new AccessTokens(this.settings, this.secrets);
}
