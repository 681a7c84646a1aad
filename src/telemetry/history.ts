/** What `GET /api/history` answers. Each `days` has the same dates, oldest first and today last. */
export interface History {
  /** The zone in which days begin. */
  timezone: string;
  backends: { name: string; days: BackendDay[] }[];
  users: { name: string; days: UserDay[] }[];
}

export interface BackendDay {
  /** YYYY-MM-DD. */
  date: string;
  bytes: number;
  hits: number;
  misses: number;
  /** Articles that it supplied after another lacked or damaged them. */
  fills: number;
  damaged: number;
  /** The usual speed of one connection, and wait for a first byte; null on a day with nothing to time. */
  bytesPerSecond: number | null;
  waitSeconds: number | null;
  outOfServiceSeconds: number;
}

export interface UserDay {
  date: string;
  bytes: number;
  articles: number;
}
