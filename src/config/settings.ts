/**
 * The settings after every source is merged and checked. They are plain JSON, so that they can be compared
 * and sent to workers. Sizes are bytes, times are milliseconds, paths are absolute, and secrets and trusted
 * roots are already read from their files.
 */
export interface Settings {
  mode: 'multiplexed' | 'dedicated';
  /** Worker processes; 0 is one per core. */
  threads: number;
  log: LogSettings;
  listen: ListenerSettings[];
  /** Absent with `admin: false`. */
  admin?: AdminSettings;
  backends: BackendSettings[];
  balance: 'fastest' | 'least_loaded' | 'round_robin';
  /** The most extra traffic that second requests may cost, as a fraction; 0 turns them off. */
  hedge: number;
  /** Whether yEnc data is checked. */
  verify: 'auto' | boolean;
  /** The first match replaces `limits.rate`. */
  schedule: SchedulePeriod[];
  /** An IANA name, for the schedule and the history. */
  timezone: string;
  history: boolean;
  routes: RouteSettings[];
  users: UserSettings[];
  anonymous?: AnonymousSettings;
  access: AddressLists & { requireTls: boolean };
  rules: RuleSettings[];
  limits: Limits;
  timeouts: Timeouts;
  health: HealthSettings;
  cache: CacheSettings;
  greeting: string;
  motd?: string;
  stateDir: string;
  redis?: RedisSettings;
}

export interface SchedulePeriod {
  /** The weekdays on which it begins; 1 is Monday. */
  days: number[];
  /** Minutes after midnight, up to 1440. Where `to` is not after `from`, it ends on the next day. */
  from: number;
  to: number;
  /** Bytes a second; absent for no limit. */
  rate?: number;
}

export interface SocksSettings {
  host: string;
  port: number;
  username?: string;
  password?: string;
}

export interface LogSettings {
  level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'silent';
  format: 'auto' | 'json' | 'text';
}

export interface ListenerSettings {
  host: string;
  /** 0 takes any free port. */
  port: number;
  /** Paths rather than contents, because renewed files are picked up. */
  tls?: { cert: string; key: string; starttls: boolean };
  /** Networks of the load balancers that must send a PROXY protocol header. */
  proxyProtocol: string[];
}

export interface AdminSettings {
  host: string;
  port: number;
  token?: string;
}

export interface BackendSettings {
  name: string;
  host: string;
  port: number;
  tls: 'off' | 'implicit' | 'starttls';
  tlsVerify: boolean;
  /** PEM text. */
  tlsCa?: string;
  /** The name to expect in the certificate, in place of the host. */
  tlsName?: string;
  socks5?: SocksSettings;
  sourceAddress?: string;
  /** The account's last day, as YYYY-MM-DD. */
  expires?: string;
  username?: string;
  password?: string;
  maxConnections: number;
  minConnections: number;
  pipeline: number;
  weight: number;
  tier: number;
  /** The backend's own name unless set. */
  numbering: string;
  /** Wildmat of the groups that it contributes. */
  groups: string;
  /** While it is down: true answers without it, false always waits, and unset waits for `health.patience`. */
  optional?: boolean;
  fillOnly: boolean;
  compress: boolean;
  /** False for a feed port, where MODE READER would switch IHAVE off. */
  modeReader: boolean;
  quota?: Quota;
}

export interface Quota {
  bytes: number;
  /** Periods begin at 00:00 UTC. */
  period: 'total' | 'day' | 'week' | 'month';
  /** Of the month (1 to 31; the last day of a shorter month) or of the week (1 is Monday). */
  resetDay: number;
  /** What the provider had counted when this value was entered. Applied once for each new value. */
  used?: number;
}

export interface RouteSettings {
  groups?: string;
  /** Upper-case verbs. */
  commands?: string[];
  users?: string[];
  backends: string[];
}

/** Addresses or CIDR networks. Deny wins; an empty `allow` allows all. */
export interface AddressLists {
  allow: string[];
  deny: string[];
}

export interface Rights {
  read: string;
  /** Absent for one who posts nowhere. */
  post?: string;
  ihave: boolean;
  /** Normal when absent. */
  priority?: 'high' | 'normal' | 'low';
  maxConnections?: number;
  /** Bytes a second. */
  rate?: number;
  quota?: Quota;
}

export interface UserSettings extends Rights, AddressLists {
  name: string;
  secret: { kind: 'hash' | 'plain'; value: string };
}

export interface AnonymousSettings extends Rights {
  networks: string[];
}

/** The user name of sessions that did not log in as a configured user, in routes, rules and metrics. */
export const ANONYMOUS = 'anonymous';

/** Both ends are included. */
export interface Bounds {
  min?: number;
  max?: number;
}

export interface RuleMatch {
  /** A wildcard pattern for the value, or whether the header must be present. */
  headers: Record<string, string | boolean>;
  caseSensitive: boolean;
  groups?: string;
  users?: string[];
  size?: Bounds;
  lines?: Bounds;
  crossposts?: Bounds;
  age?: Bounds;
}

export interface RuleSettings {
  name: string;
  match: RuleMatch;
  action:
    | { kind: 'hide' }
    | { kind: 'reject'; message: string }
    | {
        kind: 'change';
        addHeaders: Record<string, string>;
        setHeaders: Record<string, string>;
        removeHeaders: string[];
        backend?: string;
      };
}

export interface Limits {
  /** Bytes a second from all providers together. */
  rate?: number;
  clients: number;
  clientsPerAddress?: number;
  postSize: number;
  /** Commands waiting for one backend. */
  queue: number;
  /** Replies waiting for clients, in total and for one session. */
  buffers: number;
  sessionBuffers: number;
  /** Failed logins from one address within `loginWindow` before it is throttled. */
  loginFailures: number;
  loginWindow: number;
}

export interface Timeouts {
  connect: number;
  queue: number;
  reply: number;
  /** In place of `reply` for commands that make a provider search. */
  search: number;
  login: number;
  idle: number;
  /** How long a client may leave its replies unread. */
  write: number;
  /** How long an unused connection to a provider stays open. */
  connectionIdle: number;
  shutdown: number;
}

export interface HealthSettings {
  interval: number;
  timeout: number;
  failures: number;
  /** How long a backend that is down is waited for. */
  patience: number;
}

/** A size or a time of 0 turns that part off. */
export interface CacheSettings {
  memory: number;
  disk?: { path: string; size: number };
  maxAge: number;
  missAge: number;
  listingAge: number;
}

export interface RedisSettings {
  url: string;
  prefix: string;
  /** How long a dead instance's slots stay taken. */
  lease: number;
}
