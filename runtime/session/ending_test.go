package session_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

// bothSchemes runs test under each scheme. wait makes a renewal due.
func bothSchemes(test func(t *testing.T, a *app, wait func()), options ...session.Option) func(*testing.T, session.Store) {
	return func(t *testing.T, store session.Store) {
		for _, scheme := range schemes {
			t.Run(string(scheme), func(t *testing.T) {
				a := newApp(t, store, options...).replica(session.WithRenewal(scheme))
				test(t, a, func() { a.clock.Advance(time.Hour + tick) })
				must(a.EndAll(t.Context(), "u"))
				must(a.EndAll(t.Context(), "v"))
			})
		}
	}
}

var endingScenarios = scenarios{
	"logout is at once, and a new login revives nothing": bothSchemes(func(t *testing.T, a *app, _ func()) {
		old := a.login("u")
		a.check(a.Logout(t.Context(), old.both()), ok)
		a.replica().expect(old.both(), ended)
		again := a.login("u")
		a.expect(old.both(), ended)
		a.check(a.Logout(t.Context(), old.both()), ok)
		a.expect(again.both(), ok)
	}),
	"either token logs out, expired or spent": func(t *testing.T, store session.Store) {
		a := newApp(t, store)
		for _, pick := range []func(login) authn.Credentials{
			login.access, login.refresh,
			func(l login) authn.Credentials { return authn.Credentials{Access: "junk", Refresh: l.Refresh} },
			func(l login) authn.Credentials { return authn.Credentials{Access: l.Access, Refresh: "junk"} },
		} {
			old := a.login("u")
			a.renew(old.refresh())
			a.clock.Advance(45 * time.Minute)
			a.check(a.Logout(t.Context(), pick(old)), ok)
			a.expectSessions("u")
		}
		a.check(a.Logout(t.Context(), authn.Credentials{}), authn.ErrTokenMissing)
	},
	"a logout outlives its caller, and says when it failed": bothSchemes(func(t *testing.T, a *app, _ func()) {
		l := a.login("u")
		a.store.deleteErr = errDown
		a.check(a.Logout(t.Context(), l.both()), authn.ErrUnavailable)
		a.check(a.Revoke(t.Context(), l.Access), authn.ErrUnavailable)
		a.store.deleteErr = nil
		gone, hangUp := context.WithCancel(t.Context())
		hangUp()
		a.check(a.Logout(gone, l.both()), ok)
		a.expect(l.both(), ended)
	}),
	"a renewal under way does not undo a logout": bothSchemes(func(t *testing.T, a *app, wait func()) {
		l, slow := a.login("u"), a.replica()
		wait()
		slow.store.onSwap = func(call storeCall) (session.Record, error) {
			a.check(a.Logout(t.Context(), l.both()), ok)
			return call()
		}
		slow.expect(l.both(), ended)
		a.expectSessions("u")
	}),
	"one device or all": bothSchemes(func(t *testing.T, a *app, _ func()) {
		first, other := a.login("u"), a.login("v")
		a.clock.Advance(tick)
		second := a.login("u")
		a.clock.Advance(tick)
		third := a.login("u")
		equal(t, "ending another user's", must(a.End(t.Context(), "v", second.id)), false)
		a.expectSessions("u", first, second, third)
		equal(t, "ending one", must(a.End(t.Context(), "u", second.id)), true)
		equal(t, "ending it again", must(a.End(t.Context(), "u", second.id)), false)
		a.expect(second.both(), ended)
		a.expectSessions("u", first, third)
		equal(t, "ending all", must(a.EndAll(t.Context(), "u")), 2)
		a.expect(first.both(), ended)
		a.expect(third.both(), ended)
		a.expect(other.both(), ok)
	}),
	"the cap ends the oldest": bothSchemes(func(t *testing.T, a *app, wait func()) {
		first := a.login("u")
		a.clock.Advance(time.Minute)
		second, other := a.login("u"), a.login("v")
		a.clock.Advance(-time.Minute)
		wait()
		must(a.Authenticate(t.Context(), first.both())) // a renewal makes it no younger
		a.expectSessions("u", second, a.login("u"))
		a.expect(first.both(), ended)
		a.expectSessions("v", other)
	}, session.WithMaxSessions(2)),
	"a disabled account ends at renewal": bothSchemes(func(_ *testing.T, a *app, wait func()) {
		l := a.login("u")
		a.users.fail(session.ErrUserGone)
		wait()
		a.expect(l.both(), ended)
		a.users.fail(nil)
		a.expect(l.both(), ended)
	}),
	"a new stamp ends older sessions at renewal": bothSchemes(func(t *testing.T, a *app, wait func()) {
		old := a.login("u")
		a.users.set(session.User{Subject: "u", Stamp: "new password"})
		fresh := a.login("u")
		wait()
		a.expect(old.both(), ended)
		must(a.Authenticate(t.Context(), fresh.both()))
		a.expectSessions("u", fresh)
	}),
	"another client is refused and changes nothing": bothSchemes(func(t *testing.T, a *app, wait func()) {
		l := a.login("u")
		a.expect(from(stranger, l.both()), authn.ErrClientMismatch)
		a.check(a.Logout(t.Context(), from(stranger, l.both())), authn.ErrClientMismatch)
		wait()
		a.users.fail(session.ErrUserGone)
		a.expect(from(stranger, l.both()), authn.ErrClientMismatch)
		a.users.fail(nil)
		equal(t, "writes", a.store.swaps.Load(), 0)
		must(a.Authenticate(t.Context(), l.both()))
		for range 2 { // within the grace period and past it
			a.expect(from(stranger, l.both()), authn.ErrClientMismatch)
			a.clock.Advance(grace)
		}
		a.expectSessions("u", l)
	}, session.WithBinding(authn.TraitUserAgent)),
	"inspect changes nothing, and revoke takes either token": func(t *testing.T, store session.Store) {
		a := newApp(t, store, session.WithBinding(authn.TraitIP))
		old := a.login("u")
		a.clock.Advance(accessTTL + leeway)
		l := a.renew(old.both())
		inspect := func(token string, want authn.Code) (session.Info, *authn.Principal) {
			t.Helper()
			info, p, err := a.Inspect(t.Context(), token)
			a.check(err, want)
			return info, p
		}
		info, p := inspect(l.Access, ok)
		equal(t, "the subject", p.Subject(), "u")
		now := a.clock.Now()
		equal(t, "the session", info, session.Info{
			ID: l.id, Subject: "u", IP: laptop.IP, UserAgent: "laptop", CreatedAt: epoch.Local(), RenewedAt: now, ExpiresAt: now.Add(refreshTTL + leeway),
		})
		if same, p := inspect(l.Refresh, ok); same != info || p != nil {
			t.Fatalf("the refresh token gives %+v and %v", same, p)
		}
		a.clock.Advance(grace)
		inspect(old.Access, authn.ErrTokenExpired)
		inspect(old.Refresh, authn.ErrTokenExpired)
		inspect("junk", authn.ErrTokenInvalid)
		a.expect(l.both(), ok)

		second := a.login("u")
		for _, token := range []string{l.Refresh, second.Access, second.Access, "junk", ""} {
			a.check(a.Revoke(t.Context(), token), ok)
		}
		inspect(l.Access, ended)
		inspect(second.Refresh, ended)
	},
	"any subject is just text": func(t *testing.T, store session.Store) {
		a := newApp(t, store)
		subjects := []string{"a", "A", "a}", "{a}", "a:b", "*", "a\x00", "组长", strings.Repeat("x", 5000)}
		for _, subject := range subjects {
			equal(t, "the subject", a.expect(a.renew(a.login(subject).refresh()).access(), ok).Subject(), subject)
		}
		for _, subject := range subjects {
			equal(t, "the count", must(a.EndAll(t.Context(), subject)), 1)
		}
	},
}
