import { createInterface } from 'node:readline';
import { loadEnvironment, readSettingsWithoutStorage, VERSION } from '#config';
import { runTrial, type TrialOptions } from '../operations/trial/run-trial.js';
import { describeFinding, noneFailed } from './findings.js';
import { type OutputOptions, print, printError } from './output.js';
import { stopSignal } from './stop-signal.js';

function readLines(
  onLine: (line: string) => void,
  onEnd: () => void,
  { hidden } = { hidden: false },
): () => void {
  // A terminal's own line editing would cut a long URL short, at 1,024 characters on macOS.
  const terminal = Boolean(process.stdin.isTTY && (hidden || process.stderr.isTTY));
  const output = hidden ? undefined : process.stderr;
  const lines = createInterface({ input: process.stdin, output, prompt: '', terminal });
  lines.on('SIGINT', () => process.emit('SIGINT', 'SIGINT'));
  lines.on('close', onEnd);
  lines.on('line', (line) => onLine(line.trim()));
  return () => {
    lines.close();
    process.stdin.destroy();
  };
}

export async function tryProvider(name: string, options: TrialOptions & OutputOptions): Promise<void> {
  const settings = readSettingsWithoutStorage(loadEnvironment());
  const stop = new AbortController();
  void stopSignal().then(() => {
    printError('Stopping. A grant that was issued is dealt with first.');
    stop.abort();
  });
  const terminal = { say: printError, readLines };
  const findings = await runTrial(name, options, { settings, terminal, stopping: stop.signal });
  const ok = noneFailed(findings);
  const lines = [
    `osc-broker ${VERSION} on Node ${process.versions.node} tried ${name}.`,
    ...findings.map(describeFinding),
    `${ok ? 'It works' : 'It failed'}. Nothing was stored.`,
  ];
  print(options, { ok, provider: name, version: VERSION, findings }, lines.join('\n'));
  if (!ok) process.exitCode = 1;
}
