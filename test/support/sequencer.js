import { readFileSync } from 'node:fs';
import JestSequencer from '@jest/test-sequencer';

const STARTS =
  /\b(useStack|startStack|restart|addReplica|cli|runCli|startBroker|startEmbeddedPostgres|paste)\(/g;
/** These sit out one of the broker's own time limits. */
const WAITING = /(calls-in-flight|crashes|database-faults|refresh-timeouts|late-replies)\.spec/;
const weightOf = ({ path }) =>
  (WAITING.test(path) ? 100 : 0) + (readFileSync(path, 'utf8').match(STARTS)?.length ?? 0);

/** Longest first, so that no file runs alone at the end. Until Jest has timed them, that is those that wait, then those that start most. */
export default class Sequencer extends JestSequencer {
  sort(tests) {
    const sorted = super.sort(tests);
    if (sorted.every(({ duration }) => duration !== undefined)) return sorted;
    return sorted.sort((one, other) => weightOf(other) - weightOf(one));
  }
}
