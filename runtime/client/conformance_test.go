package client_test

import (
	"slices"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/client"
	"github.com/jwtguard/jwtguard/runtime/session"
)

// driver is either client, so that both are held to the same behaviour.
type driver interface {
	login(username, password string) authn.Code
	logout() authn.Code
	// start sends a GET. Its result is "STATUS BODY", or "failed".
	start(url string) (result func() string)
	tokens() client.Tokens
	setTokens(client.Tokens)
	changes() []client.Tokens
	// advance moves the client's clock.
	advance(time.Duration)
}

// trial is a driver that is logged in as staff, with the header X-Device-Id.
type trial struct {
	*testing.T
	*site
	driver
}

func (tr trial) expect(path, want string) {
	tr.Helper()
	if got := tr.start(tr.url + path)(); len(got) < len(want) || got[:len(want)] != want {
		tr.Fatalf("%s: got %q, want %q", path, got, want)
	}
}

func (tr trial) holds(want client.Tokens, when string) {
	tr.Helper()
	if got := tr.tokens(); got != want {
		tr.Fatalf("%s, the client holds other tokens than it should: %v", when, got)
	}
}

// hold sends a request whose answer arrives only when the result is called.
func (tr trial) hold(pathAndQuery string) func() {
	result := tr.start(tr.url + pathAndQuery + "&hold")
	tr.awaitHeld(tr.T)
	return func() {
		tr.release <- struct{}{}
		result()
	}
}

func (tr trial) mustLogin(username string) client.Tokens {
	tr.Helper()
	if code := tr.login(username, password); code != "" {
		tr.Fatalf("login: %s", code)
	}
	return tr.tokens()
}

func (tr trial) mustLogout() {
	tr.Helper()
	if code := tr.logout(); code != "" {
		tr.Fatalf("logout: %s", code)
	}
}

func (tr trial) parallel(n int) {
	tr.Helper()
	var results []func() string
	for range n {
		results = append(results, tr.start(tr.url+"/who"))
	}
	for _, result := range results {
		if got := result(); got != "200 staff" {
			tr.Errorf("a parallel request got %q", got)
		}
	}
}

var none client.Tokens

var conformance = map[string]struct {
	early   bool
	session []session.Option
	run     func(trial)
}{
	"parallel requests renew once, again and again": {run: func(tr trial) {
		for range 3 {
			tr.clock.Advance(pastExpiry)
			tr.parallel(20)
		}
		if changes := tr.changes(); len(changes) != 4 || changes[3] != tr.tokens() || tr.refreshes.Load() > 0 {
			tr.Errorf("changes: %v; calls of /refresh: %d", changes, tr.refreshes.Load())
		}
	}},
	"a sliding token stays": {early: true, session: []session.Option{session.WithRenewal(session.Sliding)}, run: func(tr trial) {
		first := tr.tokens()
		tr.clock.Advance(90 * time.Minute)
		tr.expect("/who", "200 staff")
		tr.holds(first, "after sliding")
		tr.clock.Advance(3 * time.Hour)
		tr.expect("/who", `401 {"code":"session_ended"`)
		tr.holds(none, "after the session lapsed")
	}},
	"the device header goes with every request": {session: []session.Option{session.WithBinding(authn.TraitDevice)}, run: func(tr trial) {
		tr.expect("/who", "200 staff")
	}},
	"a late answer does not put an older pair back": {run: func(tr trial) {
		tr.clock.Advance(pastExpiry)
		arrive := tr.hold("/who?")
		tr.expect("/who", "200 staff")
		tr.clock.Advance(pastExpiry)
		tr.expect("/who", "200 staff")
		newest := tr.tokens()
		arrive()
		tr.holds(newest, "after the late answer")
	}},
	"a late answer with a newer pair is kept": {run: func(tr trial) {
		_, older := issuedAt(100)
		newest, newer := issuedAt(200)
		arrive := tr.hold(newer)
		tr.expect(older, "200")
		arrive()
		tr.holds(newest, "after the late answer")
	}},
	"a late renewal does not replace a newer login": {run: func(tr trial) {
		_, future := issuedAt(9e9)
		arrive := tr.hold(future)
		leader := tr.mustLogin("leader")
		arrive()
		tr.holds(leader, "after the late answer")
	}},
	"a late renewal does not undo a logout": {run: func(tr trial) {
		tr.clock.Advance(pastExpiry)
		arrive := tr.hold("/who?")
		tr.mustLogout()
		arrive()
		tr.holds(none, "after the late answer")
	}},
	"a late session_ended does not clear a newer login": {run: func(tr trial) {
		tr.clock.Advance(2 * time.Hour)
		arrive := tr.hold("/who?")
		leader := tr.mustLogin("leader")
		arrive()
		tr.holds(leader, "after the late answer")
	}},
	"only session_ended clears": {run: func(tr trial) {
		first := tr.tokens()
		for _, code := range []string{"token_invalid", "token_expired", "client_mismatch", "login_stale", "forbidden", "unavailable"} {
			tr.start(tr.url + "/refuse/" + code)()
			tr.holds(first, "after "+code)
		}
		tr.expect("/refuse/session_ended", `401 {"code":"session_ended"}`)
		tr.holds(none, "after session_ended in the body")
		tr.setTokens(first)
		tr.expect("/envelope", `200 {"errno":7}`)
		if want := []client.Tokens{first, none, first, none}; !slices.Equal(tr.changes(), want) {
			tr.Errorf("changes: %v", tr.changes())
		}
	}},
	"login and logout": {run: func(tr trial) {
		first := tr.tokens()
		if code := tr.login("leader", "wrong"); code != authn.ErrBadCredentials {
			tr.Errorf("a wrong password gave %q", code)
		}
		tr.down.Store(true)
		if code := tr.logout(); code != authn.ErrUnavailable {
			tr.Errorf("logout in an outage gave %q", code)
		}
		tr.holds(first, "after a failed login and logout")
		tr.down.Store(false)
		if code := tr.logout() + tr.logout(); code != "" {
			tr.Errorf("logout gave %q", code)
		}
		tr.expect("/who", `401 {"code":"token_missing"`)
		tr.setTokens(first)
		tr.expect("/who", `401 {"code":"session_ended"`)
	}},
	"another origin gets no tokens and sets none": {run: func(tr trial) {
		first := tr.tokens()
		if got := tr.start(tr.elsewhere + "/")(); got != "200 <!doctype html>" {
			tr.Errorf("the other origin answered %q", got)
		}
		tr.start(tr.url + "/redirect?to=" + tr.elsewhere)()
		if got := tr.start(tr.elsewhere + "/redirect?to=" + tr.url + "/who")(); got[:3] != "401" {
			tr.Errorf("redirected by another origin, a request got %q", got)
		}
		tr.holds(first, "after meeting another origin")
	}},
	"a redirect within the origin is followed, and renews": {run: func(tr trial) {
		for range 2 {
			tr.clock.Advance(pastExpiry)
			tr.expect("/redirect?to=/who", "200 staff")
		}
	}},
	"early refresh outlasts a slow answer": {early: true, run: func(tr trial) {
		tr.expect("/who", "200 staff")
		tr.clock.Advance(pastExpiry)
		tr.advance(pastExpiry)
		arrive := tr.hold("/who?")
		tr.clock.Advance(time.Minute) // past the grace period
		tr.expect("/who", "200 staff")
		arrive()
		tr.advance(28 * time.Minute)
		tr.parallel(10)
		if got := tr.refreshes.Load(); got != 2 {
			tr.Errorf("%d calls of /refresh", got)
		}
	}},
	"early refresh of an ended session": {early: true, run: func(tr trial) {
		tr.clock.Advance(2 * time.Hour)
		tr.advance(2 * time.Hour)
		tr.expect("/who", `401 {"code":"session_ended"`)
		tr.holds(none, "after the session lapsed")
	}},
}

func runConformance(t *testing.T, newDriver func(t *testing.T, s *site, early bool) driver) {
	for name, tc := range conformance {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, tc.session...)
			tr := trial{t, s, newDriver(t, s, tc.early)}
			tr.mustLogin("staff")
			tc.run(tr)
		})
	}
}
