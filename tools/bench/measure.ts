import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const here = (name: string) => fileURLToPath(new URL(name, import.meta.url));

export interface Load {
  url: string;
  /** Or `@` and a file with a credential for each user. */
  key: string;
  users: number;
  seconds: number;
  connections?: number;
  /** What follows the user's id. */
  route?: string;
  query?: string;
  method?: 'GET' | 'POST';
  order?: 'random' | 'in-order';
  holdSeconds?: number;
  mayRefuse?: boolean;
}

export interface Sample {
  rate: number;
  p50: number;
  p99: number;
  refused: number;
  broken: number;
  requests: number;
}

let seed = 0;

/** Runs wrk. Any reply that is not a success, and any broken or timed-out request, fails the benchmark. */
export async function wrk({
  url,
  key,
  users,
  seconds,
  connections = 64,
  route = '/token',
  query = '',
  method = 'GET',
  order = 'random',
  holdSeconds = 0,
  mayRefuse,
}: Load): Promise<Sample> {
  const options = [
    '-t1',
    `-c${connections}`,
    `-d${seconds + holdSeconds}s`,
    '--timeout',
    '10s',
    '-s',
    here('random-users.lua'),
  ];
  const { stdout } = await promisify(execFile)('wrk', [
    ...options,
    url,
    '--',
    String(users),
    key,
    String(++seed),
    route + query,
    order,
    String(holdSeconds * 1000),
    String(connections),
    method,
  ]).catch((error) => {
    throw new Error(
      error.code === 'ENOENT'
        ? 'wrk is not installed. On Debian: apt-get install wrk'
        : `wrk failed: ${error.stderr}`,
    );
  });
  const result = JSON.parse(stdout.trim().split('\n').at(-1));
  if (!mayRefuse && result.refused + result.broken > 0)
    throw new Error(`Not every reply was a success: ${stdout}`);
  return { ...result, rate: (result.requests - result.refused) / (result.seconds - holdSeconds) };
}

export function median(values: number[]): number {
  const sorted = values.toSorted((one, other) => one - other);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Runs the loads in turn, `rounds` times over, so that a slow spell of the machine falls on all of them alike. */
export async function alternate<Name extends string>(
  rounds: number,
  loads: Record<Name, () => Promise<Sample>>,
) {
  const samples = {} as Record<Name, Sample[]>;
  for (let round = 0; round < rounds; round++) {
    for (const name of Object.keys(loads) as Name[]) (samples[name] ??= []).push(await loads[name]());
  }
  return {
    of: (name: Name, field: keyof Sample) => median(samples[name].map((sample) => sample[field])),
    ratio: (name: Name, base: Name, field: keyof Sample) =>
      median(samples[name].map((sample, round) => sample[field] / samples[base][round][field])),
  };
}

export function residentMb(pid: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  const [, kilobytes] = new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'));
  return (Number(kilobytes) * 1024) / 1e6;
}

export function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** Starts one of the small servers beside this file. */
export async function startServer(script: string, ...args: string[]) {
  const child = spawn(process.execPath, [here(script), ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  const [line] = await once(child.stdout, 'data');
  return { url: String(line).trim(), stop: () => child.kill() };
}

let missed = false;
export const anyTargetMissed = () => missed;

export function report(name: string, figure: string, target?: [description: string, met: boolean]) {
  missed ||= target?.[1] === false;
  const verdict = target ? `  [${target[1] ? 'met' : 'MISSED'}: ${target[0]}]` : '';
  console.log(`  ${name.padEnd(46)} ${figure}${verdict}`);
}

export const whole = (value: number) => Math.round(value).toLocaleString('en');
