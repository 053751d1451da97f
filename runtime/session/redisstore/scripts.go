package redisstore

import "github.com/redis/go-redis/v9"

// Each script has the user's hash as its one key, and can run twice with no harm,
// as it will when go-redis retries.
//
// Reads are scripts too. A client that is set to read from replicas, or from a
// cache of its own, sends scripts to the master, so it cannot miss a logout.
var (
	getScript  = redis.NewScript(`return redis.call('HGET', KEYS[1], ARGV[1]) or ''`)
	listScript = redis.NewScript(`return redis.call('HGETALL', KEYS[1])`)
	timeScript = redis.NewScript(`local t = redis.call('TIME') return t[1] * 1000000 + t[2]`)

	// ARGV: id, value, lifetime, the value expected.
	swapScript = redis.NewScript(`
local stored = redis.call('HGET', KEYS[1], ARGV[1])
if stored ~= ARGV[4] then return stored or '' end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
` + outlastSession + `
return ARGV[2]`)

	// ARGV: id, value, lifetime, now, limit.
	//
	// It adds before it removes, because a full Redis refuses only a script's first
	// write. Under the limit it checks a sample for expired sessions, which keeps
	// them few at a cost that does not grow with the hash.
	createScript = redis.NewScript(`
if redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2]) == 0 then return 0 end
` + outlastSession + `
local now, limit = tonumber(ARGV[4]), tonumber(ARGV[5])
local over = limit > 0 and redis.call('HLEN', KEYS[1]) > limit
local fields = over and redis.call('HGETALL', KEYS[1]) or redis.call('HRANDFIELD', KEYS[1], 16, 'WITHVALUES')
local others = {}
for i = 1, #fields, 2 do
	local created, expires = string.match(fields[i + 1], '^1:(%d+):(%d+):')
	if created and fields[i] ~= ARGV[1] then
		if tonumber(expires) <= now then
			redis.call('HDEL', KEYS[1], fields[i])
		else
			others[#others + 1] = {id = fields[i], created = tonumber(created)}
		end
	end
end
if over then
	table.sort(others, function(a, b) return a.created < b.created end)
	for i = 1, #others + 1 - limit do redis.call('HDEL', KEYS[1], others[i].id) end
end
return 1`)
)

// outlastSession makes the key live at least as long as the session just written.
const outlastSession = `if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[3]) then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end`
