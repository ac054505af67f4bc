import { Injectable } from '@nestjs/common';
import { printable } from '#providers';
import type { Problem } from '../../../server/http/problem.js';
import { ActivityLog } from '../../activity/activity-log.js';
import { entryOfAttempt } from '../../activity/call-record.js';
import type { Entry } from '../../activity/entry.js';
import type { AgentCalls } from './agent-calls.js';
import type { ProfileServer } from './profiles.js';
import type { Visit } from './visit.js';

export interface ToolRecord {
  done(calls: AgentCalls): Promise<void>;
  /** Without a problem, it was the tool itself that found fault. */
  failed(problem: Problem | undefined, calls?: AgentCalls): void;
}

/** The steps record a tool call that reaches them. This gives every other its row too. */
@Injectable()
export class ToolRecords {
  constructor(private readonly log: ActivityLog) {}

  start(visit: Visit, server: ProfileServer | undefined, tool: string): ToolRecord {
    const begunAt = performance.now();
    const { caller } = visit;
    const entryOf = (calls?: AgentCalls, error?: Problem['code']): Entry => {
      const workspace = calls?.grant?.workspace ?? caller.workspace;
      const connection = { userId: caller.userId, provider: server?.provider, workspace };
      const target = {
        method: 'POST',
        host: server?.url?.host ?? '',
        path: server?.url?.pathname.slice(1) ?? '',
      };
      return entryOfAttempt({ caller, connection, ...target, tool: printable(tool, 200) }, begunAt, error);
    };
    return {
      done: async (calls) => {
        if (!calls.hasCalledTool) this.log.outcome(await this.log.change(entryOf(calls)), { status: 200 });
      },
      failed: (problem, calls) => {
        if (problem) visit.audit(server?.provider, problem);
        if (!calls?.hasCalledTool) this.log.refusal(entryOf(calls, problem?.code ?? 'invalid_request'));
      },
    };
  }
}
