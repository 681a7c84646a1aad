import { z } from 'zod';
import { storedCount, type StoredCount } from './count.js';
import type { Batch } from './usage-file.js';

/** Part of every key, so that releases which store things differently never read each other's. */
export const KEY_VERSION = 'v1';

export interface SyncRequest {
  instance: string;
  /** Rises with each request, so that one delayed on an abandoned connection cannot undo a later one. */
  round: number;
  /** Differs after Redis has restarted or failed over. */
  server: string;
  lease: number;
  /** How long the instances need to find a Redis that has come back. */
  gathering: number;
  slots: Record<string, { limit: number; keep: number; demand: number; wish: number; want: number }>;
  claims?: [key: string, count: number][];
  usage?: UsageRequest;
  leaving: boolean;
}

export interface UsageRequest {
  /** `known` and `serials` repeat the last answer, from which a Redis that lost its data is filled again. */
  counts: Record<string, { known: StoredCount; since: number; enter?: number }>;
  serials: Record<string, number>;
  batches: Batch[];
}

const holding = z.object({
  limit: z.number(),
  held: z.number(),
  demand: z.number(),
  wish: z.number(),
  since: z.number(),
});
const usageAnswer = z.object({
  counts: z.record(z.string(), storedCount),
  serials: z.record(z.string(), z.number()),
});
export type UsageAnswer = z.infer<typeof usageAnswer>;

export const syncAnswer = z.object({
  now: z.number(),
  /** False when Redis had no record of the instance, and so lacks its claims. */
  known: z.boolean(),
  /** While the instances gather, no slot is granted, no lease expires and no batch is added. */
  gathering: z.boolean(),
  instances: z.record(z.string(), z.object({ slots: z.record(z.string(), holding) })),
  usage: usageAnswer.optional(),
});
export type SyncAnswer = z.infer<typeof syncAnswer>;

export interface ClaimRequest {
  instance: string;
  key: string;
  /** The instance's own, with the new one. */
  count: number;
  limit: number;
}

const PRELUDE = `
local prefix, request = KEYS[1], cjson.decode(ARGV[1])
local instances_key, claims_key = prefix .. 'instances', prefix .. 'claims:'
`;

// An empty, restored or long unreachable Redis cannot tell a dead instance from one that is about to call.
const GATHER = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local fleet_key = prefix .. 'fleet'
local fleet = redis.call('HMGET', fleet_key, 'server', 'heard', 'gathered')
local entries = redis.call('HGETALL', instances_key)
local gathered = math.min(tonumber(fleet[3]) or 0, now + request.gathering)
if fleet[1] ~= request.server or (#entries > 0 and now - fleet[2] > request.lease / 2) then
  gathered = now + request.gathering
end
redis.call('HSET', fleet_key, 'server', request.server, 'heard', now, 'gathered', gathered)
local gathering = now < gathered

local function forget(id)
  redis.call('HDEL', instances_key, id)
  redis.call('DEL', claims_key .. id)
end

local instances = {}
for i = 1, #entries, 2 do
  local instance = cjson.decode(entries[i + 1])
  if gathering or instance.expires > now then instances[entries[i]] = instance else forget(entries[i]) end
end
`;

// Who deserves what is worked out by the instances (fair-shares.ts). This only keeps the sum within the cap.
const SLOTS = `
local before = instances[request.instance]
if before and before.round > request.round then return redis.error_reply('overtaken by a later request') end
instances[request.instance] = nil

local slots = {}
for account, asked in pairs(request.slots) do
  local limit, others = asked.limit, 0
  for _, instance in pairs(instances) do
    local theirs = instance.slots[account]
    if theirs then limit, others = math.min(limit, theirs.limit), others + theirs.held end
  end
  local held = gathering and asked.keep or math.max(asked.keep, math.min(asked.want, limit - others))
  local last = before and before.slots[account]
  local unchanged = last and (last.held > 0) == (held > 0) and (held > 0 or last.demand > 0)
  local since = unchanged and last.since or now
  slots[account] = { limit = asked.limit, held = held, demand = asked.demand, wish = asked.wish, since = since }
end

if request.leaving then
  forget(request.instance)
else
  instances[request.instance] = { expires = now + request.lease, round = request.round, slots = slots }
  redis.call('HSET', instances_key, request.instance, cjson.encode(instances[request.instance]))
  if request.claims then
    redis.call('DEL', claims_key .. request.instance)
    for _, claim in ipairs(request.claims) do
      redis.call('HSET', claims_key .. request.instance, claim[1], claim[2])
    end
  end
end
local answer = cjson.encode({ now = now, known = before ~= nil, gathering = gathering, instances = instances })
if not request.usage then return answer end
`;

// Every answer is a state that Redis once had, so the highest of what the instances remember is the latest.
const USAGE = `
local counts_key, serials_key, writers_key = prefix .. 'counts', prefix .. 'serials', prefix .. 'writers'
local WRITERS_KEPT, WRITERS_TOLD = 10000, 100

local counts, texts = {}, {}
local function count_of(key)
  if not counts[key] then
    texts[key] = redis.call('HGET', counts_key, key)
    counts[key] = texts[key] and cjson.decode(texts[key]) or { used = 0, since = 0, edition = 0 }
  end
  return counts[key]
end

local function is_later(a, b)
  if a.since ~= b.since then return a.since > b.since end
  if a.edition ~= b.edition then return a.edition > b.edition end
  return a.used > b.used
end

local function advance(writer, serial)
  if serial <= (tonumber(redis.call('HGET', serials_key, writer)) or 0) then return false end
  redis.call('HSET', serials_key, writer, serial)
  redis.call('ZADD', writers_key, now, writer)
  return true
end

for writer, serial in pairs(request.usage.serials) do advance(writer, serial) end
for key, asked in pairs(request.usage.counts) do
  if is_later(asked.known, count_of(key)) then counts[key] = asked.known end
  local count = counts[key]
  if asked.since > count.since then count.since, count.used = asked.since, 0 end
  if not gathering and asked.enter and asked.enter ~= count.entered then
    count.used, count.entered, count.edition = asked.enter, asked.enter, count.edition + 1
  end
end
for _, batch in ipairs(gathering and {} or request.usage.batches) do
  if advance(batch.writer, batch.serial) then
    for key, bytes in pairs(batch.bytes) do
      local count = count_of(key)
      if batch.at >= count.since then count.used = count.used + bytes end
    end
  end
end

for _, writer in ipairs(redis.call('ZRANGE', writers_key, 0, -WRITERS_KEPT - 1)) do
  redis.call('ZREM', writers_key, writer)
  redis.call('HDEL', serials_key, writer)
end
local serials = {}
for _, writer in ipairs(redis.call('ZRANGE', writers_key, -WRITERS_TOLD, -1)) do
  serials[writer] = tonumber(redis.call('HGET', serials_key, writer))
end

-- Written by hand, because cjson rounds to 14 digits, which is 100 TB.
local members = {}
for key, count in pairs(counts) do
  local entered = count.entered and string.format(',"entered":%.0f', count.entered) or ''
  local text = string.format('{"used":%.0f,"since":%.0f,"edition":%.0f%s}', count.used, count.since, count.edition, entered)
  if text ~= texts[key] then redis.call('HSET', counts_key, key, text) end
  members[#members + 1] = cjson.encode(key) .. ':' .. text
end
return answer:sub(1, -2) .. ',"usage":{"counts":{' .. table.concat(members, ',') .. '},"serials":' .. cjson.encode(serials) .. '}}'
`;

const CLAIM = `
local total = request.count
for _, id in ipairs(redis.call('HKEYS', instances_key)) do
  if id ~= request.instance then total = total + (tonumber(redis.call('HGET', claims_key .. id, request.key)) or 0) end
end
if total > request.limit then return 'false' end
redis.call('HSET', claims_key .. request.instance, request.key, request.count)
return 'true'
`;

/** Each takes the prefix of the keys and a request as JSON, and answers in JSON. */
export const SCRIPTS = { sync: PRELUDE + GATHER + SLOTS + USAGE, claim: PRELUDE + CLAIM };
