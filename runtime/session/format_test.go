package session_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

// storedSessions is testdata/v1.json, which release 1 wrote and which never changes.
// At Now, the pair has just been rotated and the sliding user has become a guest.
type storedSessions struct {
	Now     time.Time
	Records []struct {
		User, ID         string
		Created, Expires time.Time
		Data             string
	}
	SpentRefresh, Access, Refresh, Sliding string
}

func loadVersion1(t *testing.T, edit *strings.Replacer) (*app, storedSessions) {
	var v1 storedSessions
	equal(t, "the fixture's error", json.Unmarshal(must(os.ReadFile("testdata/v1.json")), &v1), nil)
	a := newApp(t, memoryStore())
	a.clock.Advance(v1.Now.Sub(epoch))
	for _, r := range v1.Records {
		create(t, a.store, r.User, 0, session.Record{ID: r.ID, Created: r.Created, Expires: r.Expires, Data: []byte(edit.Replace(r.Data))})
	}
	return a, v1
}

func TestVersion1StillOpens(t *testing.T) {
	a, v1 := loadVersion1(t, strings.NewReplacer())
	pair := login{Tokens: authn.Tokens{Access: v1.Access, Refresh: v1.Refresh}}
	spent := authn.Credentials{Refresh: v1.SpentRefresh, Client: laptop}
	equal(t, "the subject", a.expect(pair.access(), ok).Subject(), "u")
	a.expect(from(stranger, pair.refresh()), authn.ErrClientMismatch)
	equal(t, "the sealed pair", a.renew(spent).is(pair), true)
	equal(t, "the sliding user's role", a.expect(authn.Credentials{Access: v1.Sliding, Client: laptop}, ok).Roles()[0], "guest")
	equal(t, "the sliding expiry", a.expiry("v"), 3*time.Hour)
	equal(t, "the address", must(a.List(t.Context(), "u"))[0].IP, laptop.IP)
	a.clock.Advance(grace)
	a.renew(pair.refresh())
	a.expect(spent, ended)
}

func TestNewerAndDamagedFormatsAreRefused(t *testing.T) {
	for want, version := range map[string]string{"format 2": `"v":2,"gen":"other",`, "damaged": `"v":1,,`} {
		a, v1 := loadVersion1(t, strings.NewReplacer(`"v":1,`, version))
		_, err := a.Authenticate(t.Context(), authn.Credentials{Access: v1.Access})
		a.check(err, authn.ErrUnavailable)
		mentions(t, err, want)
		equal(t, "the count that a kick-out ends", must(a.EndAll(t.Context(), "u")), 1)

		_, err = a.Authenticate(t.Context(), authn.Credentials{Refresh: strings.Replace(v1.Refresh, "jgr1_", "jgr2_", 1)})
		a.check(err, authn.ErrTokenInvalid)
		mentions(t, err, "upgrade")
	}
}
