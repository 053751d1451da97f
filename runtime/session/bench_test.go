package session_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/internal/testenv/redistest"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

// BenchmarkRequest times Authenticate, for a number of sessions stored and a number
// of those in use. The local cache asks Redis once a second for each one in use.
func BenchmarkRequest(b *testing.B) {
	for _, kind := range []string{"memory", "redis"} {
		b.Run(kind, func(b *testing.B) {
			store := session.NewMemoryStore(100_000)
			if kind == "redis" {
				store = redisStores(redistest.Single(b, "appendonly no"))()
			}
			plain := must(session.NewManager(testKey, new(directory), session.WithStore(store)))
			caching := must(session.NewManager(testKey, new(directory), session.WithStore(store), session.WithLocalCache(time.Second, 100_000)))
			var tokens []string
			run := func(name string, m *session.Manager, active int) {
				b.Run(fmt.Sprintf("%s/stored=%d/active=%d", name, len(tokens), active), func(b *testing.B) {
					request := func(i int) { must(m.Authenticate(b.Context(), authn.Credentials{Access: tokens[i%active]})) }
					for i := range active {
						request(i)
					}
					b.ReportAllocs()
					for i := 0; b.Loop(); i++ {
						request(i)
					}
				})
			}
			for _, stored := range []int{10_000, 100_000} {
				for len(tokens) < stored {
					user := session.User{Subject: strconv.Itoa(len(tokens)), Roles: []string{"staff"}}
					tokens = append(tokens, must(plain.Login(b.Context(), user, laptop)).Renewed.Access)
				}
				run("uncached", plain, 10_000)
				run("cached", caching, 1_000)
				run("cached", caching, 10_000)
			}
		})
	}
}

func BenchmarkRotationOnRedis(b *testing.B) {
	m := must(session.NewManager(testKey, new(directory), session.WithGrace(0), session.WithStore(redisStores(redistest.Single(b, "appendonly no"))())))
	result := must(m.Login(b.Context(), session.User{Subject: "u"}, laptop))
	for b.Loop() {
		result = must(m.Refresh(b.Context(), authn.Credentials{Refresh: result.Renewed.Refresh}))
	}
}
