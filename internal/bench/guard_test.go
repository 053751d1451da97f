package bench

import (
	"net/http"
	"runtime"
	"slices"
	"sync"
	"testing"
)

const inRotation = 10_000

// eachCase runs the contenders on each algorithm and size, serial and parallel.
// prepare is called once for each contender, and only if it is to run.
func eachCase(b *testing.B, prepare func(who contender, from *issuer, s size, pool func() []string) workload) {
	for _, algorithm := range algorithms {
		b.Run(algorithm, func(b *testing.B) {
			from, contenders := newIssuer(b, algorithm), guards
			if algorithm == "HS256" {
				contenders = slices.Concat(guards, floors)
			}
			for _, s := range sizes {
				pool := sync.OnceValue(func() []string { return from.headers(b, s, inRotation) })
				eachMode(b, s.name, func(b *testing.B, workers int) {
					for _, who := range contenders {
						next := sync.OnceValue(func() workload { return prepare(who, from, s, pool) })
						b.Run(who.name, func(b *testing.B) { measure(b, workers, next()) })
					}
				})
			}
		})
	}
}

func eachMode(b *testing.B, prefix string, run func(b *testing.B, workers int)) {
	b.Run(prefix+"/serial", func(b *testing.B) { run(b, 1) })
	b.Run(prefix+"/parallel", func(b *testing.B) { run(b, runtime.GOMAXPROCS(0)) })
}

// rotate serves the same tokens again and again, after showing each of them twice.
func rotate(b *testing.B, handler http.Handler, headers []string) workload {
	send(b, handler, slices.Repeat(headers, 2), runtime.GOMAXPROCS(0))
	return func() (http.Handler, []string) { return handler, headers }
}

func BenchmarkSeen(b *testing.B) {
	eachCase(b, func(who contender, from *issuer, _ size, pool func() []string) workload {
		if who.name != "jwtguard" { // the others remember nothing
			handler := who.build(b, from)
			return func() (http.Handler, []string) { return handler, pool() }
		}
		return rotate(b, who.build(b, from), pool())
	})
}

func BenchmarkNew(b *testing.B) {
	eachCase(b, func(who contender, from *issuer, s size, pool func() []string) workload {
		if from.method.Alg() != "HS256" {
			// Signing is too slow to go on minting, so each batch meets a new verifier.
			return func() (http.Handler, []string) { return who.build(b, from), pool() }
		}
		handler := who.build(b, from)
		if who.name == "jwtguard" {
			// Fill its cache, so that remembering a token means evicting another.
			for range 10 {
				rotate(b, handler, from.headers(b, s, inRotation))
			}
		}
		return func() (http.Handler, []string) { return handler, from.headers(b, s, inRotation) }
	})
}

func TestSeenTokenCostsAtMostTwoAllocations(t *testing.T) {
	for _, algorithm := range algorithms {
		from := newIssuer(t, algorithm)
		client, header := newCaller(ours(t, from)), from.header(t, sizes[1], "leader", hour)
		if status := client.call(header); status != http.StatusNoContent {
			t.Fatalf("status %d", status)
		}
		if got := testing.AllocsPerRun(100, func() { client.call(header) }); got > 2 {
			t.Errorf("%s: %v allocations", algorithm, got)
		}
	}
}
