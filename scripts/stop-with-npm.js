// npm runs a script through a shell. Killing npm alone tells the script nothing, and Debian's shell does not
// pass SIGTERM on either, so the broker and its Postgres would stay behind.
import { readFileSync } from 'node:fs';
import { setInterval } from 'node:timers';

/** This process's parent and, if that is a shell that stayed in between, the shell's parent. */
function launchers() {
  const parent = process.ppid;
  try {
    const stat = readFileSync(`/proc/${parent}/stat`, 'utf8');
    return [parent, ...(/^\d+ \((?:sh|dash)\) \S (\d+)/.exec(stat)?.slice(1) ?? [])];
  } catch {
    return [parent];
  }
}

export function stopWithNpm() {
  if (!process.env.npm_lifecycle_event) return;
  const atStart = launchers();
  setInterval(() => {
    const orphaned = launchers().some((pid, index) => pid !== atStart[index]);
    if (orphaned) process.kill(process.pid, 'SIGTERM');
  }, 500).unref();
}
