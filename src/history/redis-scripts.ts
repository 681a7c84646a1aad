// Redis holds a copy of every instance's sheets. A copy is replaced whole, so sending one twice is harmless.
import { z } from 'zod';
import { DAYS_KEPT } from '../telemetry/history.js';
import type { SheetName, Stamp } from './sheet.js';

/** Copies of one sheet: one for each `state_dir` that was in use on its day. */
export const MOST_COPIES = 1000;

export interface OfferRequest {
  /** Becomes the `epoch` of a Redis that has none. */
  epoch: string;
  /** Without `text`, it only asks whether the sheet is wanted. */
  sheets: (Stamp & { name: SheetName; text?: string })[];
}

export const offerAnswer = z.object({
  /** Differs once Redis has been emptied. */
  epoch: z.string(),
  /** By name. A sheet that Redis now has is not listed. */
  lacking: z.record(z.string(), z.enum(['wanted', 'no room'])),
});

/** The texts of one sheet's copies, by id. */
export const readAnswer = z.record(z.string(), z.string());

const PRELUDE = `
local prefix, request = KEYS[1] .. 'history:', cjson.decode(ARGV[1])
`;

const OFFER = `
local dates_key, lacking = prefix .. 'dates', {}
redis.call('SETNX', prefix .. 'epoch', request.epoch)
for _, sheet in ipairs(request.sheets) do
  local revisions_key = prefix .. sheet.name .. ':revisions'
  local known = tonumber(redis.call('HGET', revisions_key, sheet.id))
  if not known and redis.call('HLEN', revisions_key) >= ${MOST_COPIES} then
    lacking[sheet.name] = 'no room'
  elseif sheet.revision > (known or 0) and not sheet.text then
    lacking[sheet.name] = 'wanted'
  elseif sheet.revision > (known or 0) then
    redis.call('HSET', prefix .. sheet.name, sheet.id, sheet.text)
    redis.call('HSET', revisions_key, sheet.id, sheet.revision)
    redis.call('ZADD', dates_key, 0, sheet.name:sub(1, 10))
  end
end
for _, date in ipairs(redis.call('ZRANGE', dates_key, 0, -${DAYS_KEPT} - 1)) do
  for _, kind in ipairs({ '.backends', '.users' }) do
    redis.call('DEL', prefix .. date .. kind, prefix .. date .. kind .. ':revisions')
  end
  redis.call('ZREM', dates_key, date)
end
return cjson.encode({ epoch = redis.call('GET', prefix .. 'epoch'), lacking = lacking })
`;

const READ = `
local entries, copies = redis.call('HGETALL', prefix .. request.name), {}
for i = 1, #entries, 2 do copies[entries[i]] = entries[i + 1] end
return cjson.encode(copies)
`;

export const SCRIPTS = { offer: PRELUDE + OFFER, read: PRELUDE + READ };
