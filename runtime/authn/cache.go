package authn

import (
	"hash/maphash"
	"strings"
	"sync"
)

const cacheShards = 16

// tokenCache remembers verified tokens within a budget of bytes. It vouches for
// nothing that can change: the verifier checks time, key and binding on each hit.
//
// Entries are found by a randomly seeded hash and only then compared whole, so
// the time of a comparison tells a guesser nothing about anyone's token.
type tokenCache struct {
	seed       maphash.Seed
	shardBytes int
	shards     [cacheShards]cacheShard
	sightings  sightings
}

type cacheShard struct {
	mu      sync.RWMutex
	entries map[uint64]cacheEntry
	bytes   int
	_       [24]byte // keeps each lock on a cache line of its own
}

type cacheEntry struct {
	token string
	proof proof
	bytes int
}

func newTokenCache(bytes int) *tokenCache {
	c := &tokenCache{seed: maphash.MakeSeed(), shardBytes: bytes / cacheShards, sightings: newSightings(bytes)}
	for i := range c.shards {
		c.shards[i].entries = map[uint64]cacheEntry{}
	}
	return c
}

// hash reads only the end of the token. That is the signature, which tells valid tokens apart.
func (c *tokenCache) hash(token string) uint64 {
	return maphash.String(c.seed, token[max(len(token)-64, 0):])
}

func (c *tokenCache) get(hash uint64, token string) (proof, bool) {
	shard := &c.shards[hash%cacheShards]
	shard.mu.RLock()
	entry, found := shard.entries[hash]
	shard.mu.RUnlock()
	if !found || entry.token != token {
		return proof{}, false
	}
	return entry.proof, true
}

func (c *tokenCache) put(hash uint64, token string, p proof) {
	// Storing a token costs more than checking an HMAC, so one that may never return is only noted.
	if p.key.mac != nil && !c.sightings.repeat(hash) {
		return
	}
	bytes := entryBytes(token, p)
	if bytes > c.shardBytes {
		return
	}
	// The token may be a slice of a much larger header.
	entry := cacheEntry{token: strings.Clone(token), proof: p, bytes: bytes}
	shard := &c.shards[hash%cacheShards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if old, found := shard.entries[hash]; found {
		shard.bytes -= old.bytes
		delete(shard.entries, hash)
	}
	// Map order makes the victims random, so hits need no bookkeeping.
	if shard.bytes += bytes; shard.bytes > c.shardBytes {
		for victim, old := range shard.entries {
			delete(shard.entries, victim)
			if shard.bytes -= old.bytes; shard.bytes <= c.shardBytes {
				break
			}
		}
	}
	shard.entries[hash] = entry
}

// entryBytes errs high: it counts names that usually share the payload's memory,
// and the allocator's rounding.
func entryBytes(token string, p proof) int {
	const structs, stringHeader = 448, 16
	who := p.principal
	bytes := structs + len(token) + len(who.claims) + len(who.subject) + len(who.sessionID) + len(p.kid)
	for _, names := range [][]string{who.roles, who.scopes, who.permissions} {
		bytes += cap(names) * stringHeader
		for _, name := range names {
			bytes += len(name)
		}
	}
	return bytes + bytes/8
}
