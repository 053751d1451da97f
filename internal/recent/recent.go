// Package recent is a cache for values that are of use only briefly.
package recent

import "sync"

// overhead is an entry's share of the map, with a small key and value.
const overhead = 384

// Cache keeps recent values within a budget of bytes: when one half of the budget
// is full, it forgets the other half. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	half int

	mu          sync.RWMutex
	generations [2]map[K]V // the newer first
	used        int        // by the newer
}

// New returns a cache of about that many bytes at most.
func New[K comparable, V any](budget int) *Cache[K, V] { return &Cache[K, V]{half: budget / 2} }

// Get returns the value last put under key, unless it has been forgotten.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, generation := range c.generations {
		if value, ok = generation[key]; ok {
			break
		}
	}
	return value, ok
}

// Put takes the size of what key and value point to.
func (c *Cache[K, V]) Put(key K, value V, bytes int) {
	bytes += overhead
	c.mu.Lock()
	defer c.mu.Unlock()
	if bytes > c.half {
		delete(c.generations[0], key)
		delete(c.generations[1], key)
		return
	}
	if c.used == 0 || c.used+bytes > c.half {
		c.generations, c.used = [2]map[K]V{{}, c.generations[0]}, 0
	}
	c.generations[0][key] = value
	c.used += bytes
}
