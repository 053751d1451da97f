package gateway

import "sync"

const defaultCacheBytes = 32 << 20

// cache keeps recent values within a budget of bytes. When its newer half is full
// it forgets the older half, which suits values that are of use only briefly.
type cache[K comparable, V any] struct {
	budget int

	mu           sync.RWMutex
	newer, older map[K]V
	newerBytes   int
}

func (c *cache[K, V]) get(key K) (V, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	value, ok := c.newer[key]
	if !ok {
		value, ok = c.older[key]
	}
	return value, ok
}

// put takes the size of what key and value point to, and adds the map's share.
func (c *cache[K, V]) put(key K, value V, bytes int) {
	const entry = 384
	if bytes += entry; bytes > c.budget/2 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.newer == nil || c.newerBytes+bytes > c.budget/2 {
		c.newer, c.older, c.newerBytes = map[K]V{}, c.newer, 0
	}
	c.newer[key] = value
	c.newerBytes += bytes
}
