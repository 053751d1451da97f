package session_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

func (a *app) expiry(subject string) time.Duration {
	return must(a.List(a.t.Context(), subject))[0].ExpiresAt.Sub(epoch)
}

var slidingScenarios = scenarios{
	"only a request in the last hour writes, and adds an hour": func(t *testing.T, store session.Store) {
		a := newApp(t, store, sliding)
		l := a.login("u")
		equal(t, "the tokens", l.Tokens, authn.Tokens{Access: l.Access, ExpiresIn: idleTTL, KeepFor: maxTTL})
		a.clock.Advance(time.Hour)
		a.expect(l.access(), ok)
		equal(t, "writes", a.store.swaps.Load(), 0)
		a.clock.Advance(tick)
		a.expect(l.access(), ok)
		a.expect(l.access(), ok)
		equal(t, "reads", a.store.gets.Load(), 3)
		equal(t, "writes", a.store.swaps.Load(), 1)
		equal(t, "the expiry", a.expiry("u"), 3*time.Hour)
	},
	"an idle session lapses": func(t *testing.T, store session.Store) {
		a := newApp(t, store, sliding)
		active, idle := a.login("u"), a.login("u")
		a.clock.Advance(idleTTL - tick)
		a.expect(active.access(), ok)
		a.clock.Advance(tick)
		a.expect(idle.access(), ended)
		a.expectSessions("u", active)
	},
	"an active session ends at its absolute lifetime": func(t *testing.T, store session.Store) {
		a := newApp(t, store, sliding)
		l := a.login("u")
		for range 47 {
			a.clock.Advance(30 * time.Minute)
			a.expect(l.access(), ok)
		}
		a.clock.Advance(30*time.Minute - tick)
		a.expect(l.access(), ok)
		a.clock.Advance(tick)
		a.expect(l.access(), ended)
	},
	"parallel requests add one hour": func(t *testing.T, store session.Store) {
		var events atomic.Int64
		a := newApp(t, store, sliding, session.WithObserver(func(context.Context, session.Event) { events.Add(1) }))
		l := a.login("u")
		a.clock.Advance(90 * time.Minute)
		var all sync.WaitGroup
		for range 50 {
			all.Go(func() { must(a.Authenticate(t.Context(), l.access())) })
		}
		all.Wait()
		equal(t, "the expiry", a.expiry("u"), 3*time.Hour)
		equal(t, "logins and renewals", events.Load(), 2)
	},
	"a lost role takes effect on every replica, under the same token": func(t *testing.T, store session.Store) {
		a := newApp(t, store, sliding)
		l := a.login("u")
		a.users.set(session.User{Subject: "u", Roles: []string{"guest"}, Claims: map[string]any{"id": int64(1<<53 + 1)}})
		for range 2 { // the second renewal finds no change, and must keep the first's
			a.clock.Advance(time.Hour + tick)
			renewing := a.expect(l.access(), ok)
			_, inspected, _ := a.Inspect(t.Context(), l.Access)
			for _, p := range []*authn.Principal{renewing, inspected, a.replica().expect(l.access(), ok)} {
				if p.HasRole("staff") || !p.HasRole("guest") || p.Claim("id").String() != "9007199254740993" || p.SessionID() != l.id || !p.AuthTime().Equal(epoch) {
					t.Fatalf("the claims are %s", p.Claim().JSON())
				}
			}
		}
	},
	"a renewal that fails is a 503 and loses nothing": func(t *testing.T, store session.Store) {
		a := newApp(t, store, sliding)
		l := a.login("u")
		a.clock.Advance(90 * time.Minute)
		a.users.fail(errDown)
		a.expect(l.access(), authn.ErrUnavailable)
		a.users.fail(nil)
		a.store.onSwap = refuse
		a.expect(l.access(), authn.ErrUnavailable)
		a.replica().expect(l.access(), ok)
	},
	"a change of scheme signs nobody out": func(t *testing.T, store session.Store) {
		pairs := newApp(t, store)
		slides := pairs.replica(sliding)
		pair, single := pairs.login("u"), slides.login("v")
		pairs.clock.Advance(time.Hour + tick)
		slides.renew(pair.both())
		pairs.expect(single.access(), ok)
		equal(t, "the expiry", pairs.expiry("v"), 3*time.Hour)
	},
}
