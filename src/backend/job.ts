import { HOLD_LIMIT, type Caller, type Failure, type Reply, type Request } from '../protocol/exchange.js';

/** A request on its way through one backend. */
export interface Job {
  readonly request: Request;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (failure: Failure) => void;
  readonly queuedAt: number;
  sentAt: number;
  /** The bytes that its reply is expected to put in the way of a command behind it. */
  readonly cost: number;
  /** Its reply is of unknown size or likely to be streamed, so nothing may be sent behind it. */
  readonly blocks: boolean;
  /** How often it went back to the queue through no fault of its own. */
  returns: number;
  returnedAt: number;
  /** How often it was the command that a connection said farewell to. */
  farewells: number;
  /** The backend's own DATE. */
  readonly probe: boolean;
}

export function createJob(
  request: Request,
  resolve: Job['resolve'],
  reject: Job['reject'],
  probe = false,
): Job {
  const { spec } = request.command;
  const cost = spec.blockCode === undefined ? 1 : request.caller.typicalSize + 1;
  const blocks = !spec.pipelined || cost > HOLD_LIMIT + 1;
  return {
    request,
    resolve,
    reject,
    blocks,
    queuedAt: performance.now(),
    sentAt: 0,
    cost,
    returns: 0,
    returnedAt: 0,
    farewells: 0,
    probe,
  };
}

/** The caller of the commands that a backend sends for itself. */
export const NOBODY: Caller = { user: '', gone: false, typicalSize: 0, awaitsOrder: false };

/** After one farewell any connection will do. After this many, it takes a new one to learn the cause. */
export const FAREWELLS_FOR_NEW = 2;
/** How long a job waits for that new connection. */
const NEW_CONNECTION_WAIT = 2000;

export function suits(job: Job, openedAt: number, now: number): boolean {
  return (
    job.farewells < FAREWELLS_FOR_NEW ||
    openedAt > job.returnedAt ||
    now - job.returnedAt > NEW_CONNECTION_WAIT
  );
}
