package jwks

import (
	"hash/maphash"
	"sync/atomic"
)

const (
	hintSlots    = 1 << 16
	maxProviders = hintSlots - 1
	// hintBytes of a token's end are enough to tell it apart: they are its signature.
	hintBytes = 64
)

// hints remembers which provider verified a token, to save decoding it again. It
// vouches for nothing: a wrong hint leads to a verifier that refuses the token.
//
// A hash's low bits pick the slot. The slot holds its high bits, and below them the
// provider's index plus one.
type hints struct {
	seed  maphash.Seed
	slots [hintSlots]atomic.Uint64
}

func newHints() *hints { return &hints{seed: maphash.MakeSeed()} }

func (h *hints) locate(token string) (slot *atomic.Uint64, tag uint64) {
	hash := maphash.String(h.seed, token[max(len(token)-hintBytes, 0):])
	return &h.slots[hash%hintSlots], hash / hintSlots
}

func (h *hints) get(token string) (provider int, ok bool) {
	slot, tag := h.locate(token)
	entry := slot.Load()
	return int(entry%hintSlots) - 1, entry != 0 && entry/hintSlots == tag
}

func (h *hints) put(token string, provider int) {
	slot, tag := h.locate(token)
	slot.Store(tag*hintSlots + uint64(provider) + 1)
}
