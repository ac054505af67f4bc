import { Injectable, type Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import type { ProxyCall } from './proxy-call.js';
import { AddCredential } from './steps/add-credential.js';
import { AskForPlainReply } from './steps/ask-for-plain-reply.js';
import { AwaitApproval } from './steps/await-approval.js';
import { CheckOperation } from './steps/check-operation.js';
import { CheckPrefix } from './steps/check-prefix.js';
import { CheckRules } from './steps/check-rules.js';
import { FilterList } from './steps/filter-list.js';
import { CheckWebSocket } from './steps/check-websocket.js';
import { LimitInFlight } from './steps/limit-in-flight.js';
import { LoadConnection } from './steps/load-connection.js';
import { MaskTokens } from './steps/mask-tokens.js';
import { Observe } from './steps/observe.js';
import { ParseRequest } from './steps/parse-request.js';
import { ReadBody } from './steps/read-body.js';
import { CommitRecord, RecordAnswer, StartRecord } from './steps/record-activity.js';
import { RefuseStandIns } from './steps/refuse-stand-ins.js';
import { ReservePlace } from './steps/reserve-place.js';
import { ResolveUpstream } from './steps/resolve-upstream.js';
import { RetryOn401 } from './steps/retry-on-401.js';
import { RewriteReply } from './steps/rewrite-reply.js';
import { Send } from './steps/send.js';
import { SettlePlace } from './steps/settle-place.js';
import { SpendApproval } from './steps/spend-approval.js';
import { Trace } from './steps/trace.js';

/** Throws to refuse the call. A step that has nothing to wait for returns no promise, and so costs no turn. */
export interface Step {
  run(call: ProxyCall): Promise<unknown> | void;
}

/** All that happens to a call, whichever entrance it came by. */
export const STEPS: Type<Step>[] = [
  Observe,
  StartRecord,
  ParseRequest,
  CheckRules,
  LimitInFlight,
  // Before the connection is read, so that a slow body cannot carry a call past a disconnect.
  ReadBody,
  ResolveUpstream,
  CheckWebSocket,
  CheckOperation,
  RefuseStandIns,
  CheckPrefix,
  LoadConnection,
  AwaitApproval,
  ReservePlace,
  AddCredential,
  AskForPlainReply,
  SpendApproval,
  CommitRecord,
  Trace,
  Send,
  RetryOn401,
  RecordAnswer,
  SettlePlace,
  RewriteReply,
  FilterList,
  MaskTokens,
];

@Injectable()
export class Steps {
  private steps?: Step[];

  constructor(private readonly modules: ModuleRef) {}

  /** Afterwards the call has a `reply`, or has ended. It stops at the step during which the call ends. */
  async run(call: ProxyCall): Promise<void> {
    this.steps ??= STEPS.map((step) => this.modules.get(step));
    try {
      for (const step of this.steps) {
        const waiting = step.run(call);
        if (waiting) await waiting;
        if (call.ended) return;
      }
    } catch (error) {
      call.fail(error);
    }
  }
}
