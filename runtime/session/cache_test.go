package session_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

var cached = session.WithLocalCache(time.Second, 100)

func TestLocalCache(t *testing.T) {
	for name, test := range map[string]func(*testing.T, *app, func()){
		"a logout elsewhere is seen within the bound": func(t *testing.T, a *app, _ func()) {
			l := a.login("u")
			a.expect(l.both(), ok)
			a.check(a.replica().Logout(t.Context(), l.both()), ok)
			a.clock.Advance(time.Second - tick)
			a.expect(l.both(), ok)
			equal(t, "reads", a.store.gets.Load(), 1)
			a.clock.Advance(tick)
			a.expect(l.both(), ended)
		},
		"the bound counts from the question, not the answer": func(_ *testing.T, a *app, _ func()) {
			l := a.login("u")
			a.store.onGet = func(call storeCall) (session.Record, error) {
				defer a.clock.Advance(time.Second)
				return call()
			}
			a.expect(l.both(), ok)
			a.store.onGet = refuse
			a.expect(l.both(), authn.ErrUnavailable)
		},
		"an ending here is seen at once": func(t *testing.T, a *app, _ func()) {
			for _, end := range []func(login){
				func(l login) { a.check(a.Logout(t.Context(), l.both()), ok) },
				func(l login) { a.check(a.Revoke(t.Context(), l.Access), ok) },
				func(l login) { must(a.End(t.Context(), "u", l.id)) },
				func(l login) {
					must(a.replica().EndAll(t.Context(), "u"))
					a.check(a.Logout(t.Context(), l.both()), ok)
				},
				func(login) { must(a.EndAll(t.Context(), "u")) },
			} {
				l := a.login("u")
				a.expect(l.both(), ok)
				end(l)
				a.expect(l.both(), ended)
			}
		},
		"an answer that a logout overtook is not kept": func(t *testing.T, a *app, _ func()) {
			l := a.login("u")
			a.store.onGet = func(call storeCall) (session.Record, error) {
				defer func() { must(a.EndAll(t.Context(), "u")) }()
				return call()
			}
			a.expect(l.both(), ok)
			a.expect(l.both(), ended)
		},
		"the binding is still checked": func(_ *testing.T, a *app, _ func()) {
			l := a.login("u")
			a.expect(l.both(), ok)
			a.expect(from(stranger, l.both()), authn.ErrClientMismatch)
		},
		"a session vouches for its own user only": func(t *testing.T, a *app, _ func()) {
			l := a.login("u")
			a.expect(l.both(), ok)
			other := must(must(authn.NewSigner(testKey, authn.WithClock(a.clock.Now))).Sign(t.Context(), authn.Claims{Subject: "v", SessionID: l.id}))
			a.expect(authn.Credentials{Access: other, Client: laptop}, ended)
		},
		"it outlasts no session": func(_ *testing.T, a *app, _ func()) {
			l := a.replica(session.WithMaxTTL(time.Minute)).login("u")
			a.clock.Advance(time.Minute - tick)
			a.expect(l.access(), ok)
			a.clock.Advance(tick)
			a.expect(l.access(), ended)
		},
		"it is bounded": func(t *testing.T, a *app, _ func()) {
			var logins []login
			for i := range 300 {
				logins = append(logins, a.login("user"+strconv.Itoa(i)))
				a.expect(logins[i].both(), ok)
			}
			a.store.onGet = refuse
			remembered := 0
			for _, l := range logins {
				if _, err := a.Authenticate(t.Context(), l.both()); err == nil {
					remembered++
				}
			}
			equal(t, "the sessions remembered", remembered, 100)
		},
	} {
		t.Run(name, func(t *testing.T) { bothSchemes(test, cached, session.WithBinding(authn.TraitIP))(t, memoryStore()) })
	}
}

func TestLocalCacheOutlastsNoAccessToken(t *testing.T) {
	a := newApp(t, memoryStore(), cached)
	l := a.login("u")
	a.clock.Advance(accessTTL + leeway - tick)
	a.expect(l.access(), ok)
	a.clock.Advance(tick)
	a.expect(l.access(), authn.ErrTokenExpired)
}

func TestLocalCacheDelaysNoSlidingRenewal(t *testing.T) {
	a := newApp(t, memoryStore(), cached, sliding)
	l := a.login("u")
	a.users.set(session.User{Subject: "u"})
	a.clock.Advance(time.Hour - tick)
	equal(t, "the role before", a.expect(l.access(), ok).HasRole("staff"), true)
	a.clock.Advance(2 * tick)
	equal(t, "the role at renewal", a.expect(l.access(), ok).HasRole("staff"), false)
	equal(t, "the role from the cache", a.expect(l.access(), ok).HasRole("staff"), false)
	equal(t, "reads", a.store.gets.Load(), 2)
}
