import { HOLD_LIMIT, type Failure, type Reply, type Request } from '../protocol/exchange.js';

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
    probe,
  };
}
