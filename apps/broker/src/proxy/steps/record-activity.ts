import { Injectable } from '@nestjs/common';
import { ActivityLog } from '../activity/activity-log.js';
import { CallRecord } from '../activity/call-record.js';
import type { ProxyCall } from '../proxy-call.js';

/** Before any step that can refuse, so that the refusal is listed. */
@Injectable()
export class StartRecord {
  constructor(private readonly log: ActivityLog) {}

  run(call: ProxyCall): void {
    const record = (call.record = new CallRecord(this.log, call));
    call.onEnd(() => record.settle());
  }
}

/** After every step that can refuse. A change goes no further until its row is committed. */
export class CommitRecord {
  run({ record }: ProxyCall): Promise<void> | void {
    return record.open();
  }
}

/** As soon as upstream has answered, since a stream or a WebSocket may stay open for days. */
export class RecordAnswer {
  run({ record }: ProxyCall): void {
    record.settle();
  }
}
