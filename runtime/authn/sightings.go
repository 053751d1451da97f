package authn

import (
	"math/bits"
	"sync/atomic"
)

// sightings is a Bloom filter of the hashes of recent tokens. It decides only
// whether a verified token is worth caching, so a wrong answer or a lost update
// costs time and nothing else.
type sightings []atomic.Uint64

// newSightings has room for about as many tokens as a cache of that size holds.
func newSightings(cacheBytes int) sightings { return make(sightings, cacheBytes/4096+1) }

// repeat notes hash, and reports whether it seems to have been noted before.
func (s sightings) repeat(hash uint64) bool {
	const crowded = 24 // bits of a word, past which strangers would often match
	word := &s[(hash>>32)*uint64(len(s))>>32]
	mark := uint64(1)<<(hash>>4&63) | 1<<(hash>>10&63) | 1<<(hash>>16&63)
	marks := word.Load()
	if marks&mark == mark {
		return true
	}
	if bits.OnesCount64(marks) >= crowded {
		marks = 0
	}
	word.Store(marks | mark)
	return false
}
