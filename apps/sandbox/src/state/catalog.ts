import { Refusal } from '../refusal.js';

export interface Option {
  name: string;
  type: 'string' | 'boolean';
  mandatory: boolean;
  sensitive: boolean;
  regexValidator?: string;
}

export interface Service {
  id: string;
  /** Unique to the service, since one origin stands in for every service's host. */
  path: string;
  type: 'instance' | 'job';
  options: Option[];
  /** The TCP ports that an instance has beside its web address. */
  ports: number[];
}

export const INSTANCE_NAME = /^[a-z0-9]{1,20}$/;
const NAME: Option = {
  name: 'name',
  type: 'string',
  mandatory: true,
  sensitive: false,
  regexValidator: INSTANCE_NAME.source,
};

/** In `options`, a name is followed by `!` if it is mandatory, and by `?` if it is a boolean. */
function service(id: string, project: string, options: string, ...ports: number[]): Service {
  const described = (options.match(/\S+/g) ?? []).map((word): Option => {
    const name = word.replace(/[!?]$/, '');
    const sensitive = /(password|token|key)$/i.test(name);
    return {
      name,
      type: word.endsWith('?') ? 'boolean' : 'string',
      mandatory: word.endsWith('!'),
      sensitive,
    };
  });
  return { id, path: `/${project}instance`, type: 'instance', options: [NAME, ...described], ports };
}

function job(id: string, project: string, options: string): Service {
  return { ...service(id, project, options), path: `/${project}job`, type: 'job' };
}

export const STARTER_SERVICE = service('eyevinn-test-adserver', 'test-adserver', 'MrssOrigin');
/** What an app runs on. */
export const WEB_RUNNER = service(
  'eyevinn-web-runner',
  'web-runner',
  'SourceUrl! GitHubToken AwsAccessKeyId AwsSecretAccessKey AwsRegion S3EndpointUrl OscAccessToken ConfigService',
);
export const INTERCOM = service(
  'eyevinn-intercom-manager',
  'intercom-manager',
  'smbUrl! smbApiKey dbUrl! oscAccessToken whipAuthKey iceServers',
);

// prettier-ignore
export const SERVICES: readonly Service[] = [
  STARTER_SERVICE,
  WEB_RUNNER,
  INTERCOM,
  service('valkey-io-valkey', 'valkey', 'Password', 6379),
  service('minio-minio', 'minio', 'RootUser RootPassword'),
  service('apache-couchdb', 'couchdb', 'AdminPassword!'),
  service('birme-osc-postgresql', 'osc-postgresql', 'PostgresPassword! PostgresUser PostgresDb PostgresInitDbArgs PostgresInitDbSql', 5432),
  service('linuxserver-docker-mariadb', 'docker-mariadb', 'RootPassword! Database User Password', 3306),
  service('clickhouse-clickhouse', 'clickhouse', 'Db User Password'),
  service('encore', 'encore', 'profilesUrl s3AccessKeyId s3SecretAccessKey s3SessionToken s3Region s3Endpoint'),
  service('eyevinn-encore-callback-listener', 'encore-callback-listener', 'RedisUrl! EncoreUrl! RedisQueue'),
  service('eyevinn-encore-packager', 'encore-packager', `RedisUrl! RedisQueue OutputFolder! Concurrency PersonalAccessToken! AwsAccessKeyId!
    AwsSecretAccessKey! AwsRegion AwsSessionToken S3EndpointUrl OutputSubfolderTemplate SkipPackaging? CallbackUrl`),
  service('eyevinn-app-config-svc', 'app-config-svc', 'RedisUrl!'),
  service('eyevinn-open-live', 'open-live', 'DatabaseUrl! StromUrl! StromAuthMode StromAccessToken CorsOrigin'),
  service('eyevinn-live-encoding', 'live-encoding', 'HlsOnly? StreamKey OutputUrl', 1935),
  service('eyevinn-auto-subtitles', 'auto-subtitles', 'openaikey! awsAccessKeyId awsSecretAccessKey awsRegion s3Endpoint'),
  service('ossrs-srs', 'srs', '', 1935),
  service('andersnas-nodecat', 'nodecat', 'SigningKey!'),
  job('eyevinn-ffmpeg-s3', 'ffmpeg-s3', 'cmdLineArgs! awsAccessKeyId awsSecretAccessKey awsSessionToken awsRegion s3EndpointUrl'),
  job('eyevinn-shaka-packager-s3', 'shaka-packager-s3', 'cmdLineArgs! awsAccessKeyId awsSecretAccessKey'),
  job('eyevinn-easyvmaf-s3', 'easyvmaf-s3', 'cmdLineArgs! AwsAccessKeyId AwsSecretAccessKey AwsSessionToken S3EndpointUrl'),
];

export function requireService(id: string): Service {
  const service = SERVICES.find((candidate) => candidate.id === id);
  if (service) return service;
  const offered = SERVICES.map((candidate) => candidate.id).join(', ');
  throw new Refusal(404, 'unknown_service', `No such service. The sandbox offers ${offered}`);
}

/** OSC has no environment of this name, so following the link cannot reach somebody's real instance. */
export const INSTANCE_DOMAIN = '.auto.sandbox.osaas.io';

export function instanceHostOf(service: Service, workspace: string, name: string): string {
  const tenant = workspace.toLowerCase().replace(/[^a-z0-9]+/g, '-');
  return `${tenant}-${name}.${service.id}${INSTANCE_DOMAIN}`;
}

export function apiUrlOf(service: Service): string {
  return `https://api-${service.id}.auto.prod.osaas.io${service.path}`;
}
