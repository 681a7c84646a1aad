import { Block } from '../protocol/block.js';
import { Failure, type Dispatch, type Reply, type Request } from '../protocol/exchange.js';

/** A request that waits for the fetch of another, the leader. */
export interface Follower {
  readonly request: Request;
  readonly resolve: (reply: Reply | Promise<Reply>) => void;
  readonly reject: (error: unknown) => void;
}

export function follow(followers: Follower[], request: Request): Promise<Reply> {
  return new Promise((resolve, reject) => followers.push({ request, resolve, reject }));
}

/**
 * Gives a follower the leader's reply, with a hold of its own on the body. Call it before the leader has the
 * reply, since the leader may release it at once. False for a stream, which only one can read.
 */
export function share(follower: Follower, reply: Reply): boolean {
  if (reply.body instanceof Block) reply.body.retain();
  else if (reply.body) return false;
  follower.resolve(reply);
  return true;
}

/** A failure that is the leader's own affair says nothing about its followers, so they start `again`. */
export function shareFailure(followers: readonly Follower[], error: unknown, again: Dispatch): void {
  const personal = error instanceof Failure && (error.kind === 'cancelled' || error.kind === 'limit');
  for (const { request, resolve, reject } of followers) {
    if (personal) resolve(again(request));
    else reject(error);
  }
}
