package center

import (
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/gin-gonic/gin"
	"golang.org/x/crypto/bcrypt"

	"github.com/jwtguard/jwtguard/internal/password"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/session"
)

func bcryptOf(plain string, cost int) string {
	return string(must(bcrypt.GenerateFromPassword([]byte(plain), cost)))
}

// recordWork makes the center really hash, and returns the costs that a login paid.
func (w *world) recordWork(username, plain string) (reply, []string) {
	var work []string
	w.checker.matches = func(h password.Hash, plain string) bool {
		work = append(work, h.String())
		return h.Matches(plain)
	}
	r := w.try(username, plain)
	slices.Sort(work)
	return r, work
}

func TestEveryFailureLooksAlikeAndDoesTheSameWork(t *testing.T) {
	account := func(name, hash string) Account {
		return Account{User: session.User{Subject: name}, PasswordHash: hash, Disabled: name == "disabled"}
	}
	w := newWorld(t)
	w.Center = must(New(signingKey(), must(FixedAccounts(
		account("argon2", rightHash()), account("disabled", rightHash()), account("passwordless", ""),
		account("bcrypt", bcryptOf(rightPassword, 4)), account("spring", "{bcrypt}"+bcryptOf(rightPassword, 5)),
		account("costly", strings.Replace(rightHash(), "m=19456", "m=900000000", 1)),
	)), WithLogger(w.log)))
	w.router = gin.New()
	w.Mount(w.router.Group("/auth"))

	first, want := w.recordWork("unknown", wrongPassword)
	first.refused(t, authn.ErrBadCredentials)
	if !slices.Equal(want, []string{"$2a$04$", "$2a$05$", password.Current().String()}) {
		t.Fatalf("an unknown user cost %q", want)
	}
	for name, plain := range map[string]string{
		"argon2": wrongPassword, "bcrypt": wrongPassword, "spring": wrongPassword,
		"disabled": rightPassword, "passwordless": rightPassword, "costly": rightPassword,
	} {
		if r, work := w.recordWork(name, plain); !reflect.DeepEqual(r, first) || !slices.Equal(work, want) {
			t.Errorf("%s: %d %s %v after %q", name, r.status, r.body, r.header, work)
		}
	}
	for _, name := range []string{"argon2", "bcrypt", "spring"} {
		if r, work := w.recordWork(name, rightPassword); r.Code != "ok" || len(work) != 1 {
			t.Errorf("%s: %s after %q", name, r.body, work)
		}
	}
	wantText(t, w.logged.String(), `\"disabled\" is disabled`, "subject=costly", "past the limit")
	w.try(rightPassword, wrongPassword) // a password in the wrong field must stay out of the log
}

func TestWithoutSamplesTheCenterLearnsTheCosts(t *testing.T) {
	w := newWorld(t)
	w.table.change("staff", func(a *Account) { a.PasswordHash = bcryptOf(rightPassword, 4) })
	_, known := w.recordWork("staff", wrongPassword)
	if _, unknown := w.recordWork("nobody", wrongPassword); len(known) != 2 || !slices.Equal(known, unknown) {
		t.Errorf("a known user cost %q, an unknown one %q", known, unknown)
	}
	for cost := range 20 {
		w.checker.learn(strings.Replace(rightHash(), "t=2", fmt.Sprint("t=", cost+1), 1))
	}
	if len(w.checker.learned) != maxCosts {
		t.Errorf("%d costs", len(w.checker.learned))
	}
}

func TestBcryptIsUpgradedAtLogin(t *testing.T) {
	w := newWorld(t)
	w.checker.matches = password.Hash.Matches
	long := strings.Repeat("x", 72)
	w.table.change("staff", func(a *Account) { a.PasswordHash = bcryptOf(rightPassword, 4) })
	w.table.change("leader", func(a *Account) { a.PasswordHash = bcryptOf(long, 4) })
	kind := func(name string) string { return w.table.accounts[name].PasswordHash[:3] }

	if w.try("staff", wrongPassword).refused(t, authn.ErrBadCredentials); kind("staff") != "$2a" {
		t.Fatal("a wrong password replaced the hash")
	}
	r := w.signIn("staff")
	upgraded := w.table.accounts["staff"].PasswordHash
	if w.signIn("staff"); kind("staff") != "$ar" || w.table.accounts["staff"].PasswordHash != upgraded {
		t.Error("the hash was not upgraded exactly once")
	}
	w.do("POST /refresh", "", r.refresher()).ok(t)

	w.try("leader", long+" with a typo").ok(t)
	if w.try("leader", long+" as it was set").ok(t); kind("leader") != "$2a" {
		t.Error("a password that bcrypt cannot read whole was stored")
	}
}

func TestHashingAndItsQueueAreBounded(t *testing.T) {
	rightHash()
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, WithLimits(Limits{Hashers: 2, HashQueue: 40}), WithLogger(slog.New(slog.DiscardHandler)))
		var hashing, answered atomic.Int64
		release := make(chan struct{})
		w.checker.matches = func(password.Hash, string) bool {
			hashing.Add(1)
			<-release
			return false
		}
		flood := func(address func(int) string) chan map[authn.Code]int {
			done := make(chan map[authn.Code]int, 1)
			go func() {
				done <- inParallel(300, func(i int) reply {
					defer answered.Add(1)
					return w.try(fmt.Sprint("user", i), wrongPassword, from(address(i)))
				})
			}()
			synctest.Wait()
			return done
		}
		one := flood(func(int) string { return "203.0.113.1" })
		if hashing.Load() != 2 || answered.Load() != 300-22 {
			t.Errorf("from one address: %d hashing, %d answered at once", hashing.Load(), answered.Load())
		}
		many := flood(func(i int) string { return fmt.Sprintf("10.0.%d.%d", i/256, i%256) })
		if hashing.Load() != 2 || answered.Load() != 600-42 {
			t.Errorf("from many: %d hashing, %d answered at once", hashing.Load(), answered.Load())
		}
		if r := w.try("staff", rightPassword).refused(t, authn.ErrUnavailable); r.header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
		if counts := len(w.counters.(*memoryCounters).counts); counts > 2*3 {
			t.Errorf("logins that never hashed left %d counts", counts)
		}
		// The clock moves on by itself, and those that wait give up.
		if codes := <-many; codes[authn.ErrUnavailable] != 300 {
			t.Errorf("%v", codes)
		}
		close(release)
		<-one
		if w.queue.free != 42 || len(w.queue.byAddress) != 0 {
			t.Errorf("afterwards %d places are free, and addresses hold %v", w.queue.free, w.queue.byAddress)
		}
	})
}
