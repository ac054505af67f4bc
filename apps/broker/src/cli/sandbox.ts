import { SetupError } from '#config';
import { type Behaviour, Refusal, startSandbox } from '#sandbox';
import { describeListenFault } from '../server/http/listeners.js';
import { stopSignal } from './stop-signal.js';

interface SandboxOptions {
  port: number;
  host: string;
  publicUrl?: string;
  behaviour?: Behaviour;
  tokenSeconds?: number;
  refreshTokenSeconds?: number;
  startSeconds?: number;
  instanceServer?: string[];
}

function withFlags(message: string): string {
  return message.replaceAll('instanceServers.', '--instance-server ').replace('publicUrl', '--public-url');
}

export async function sandbox({
  tokenSeconds,
  instanceServer = [],
  ...options
}: SandboxOptions): Promise<void> {
  const instanceServers = Object.fromEntries(
    instanceServer.map((pair) => [pair.split('=')[0]!, pair.replace(/^[^=]*=?/, '')]),
  );
  const stopped = stopSignal();
  const running = await startSandbox({ ...options, accessTokenSeconds: tokenSeconds, instanceServers }).catch(
    (error: unknown) => {
      if (error instanceof Refusal) throw new SetupError(withFlags(error.message));
      throw describeListenFault(error, '--port', options.host, options.port);
    },
  );
  console.log(`A local stand-in for OSC, not the real platform, is at ${running.url}`);
  console.log(`Point a broker at it with:\n  OSC_ISSUER=${running.url}\n  OSC_PLATFORM_URL=${running.url}`);
  await stopped;
  await running.close();
}
