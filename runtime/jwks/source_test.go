package jwks_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/jwks"
)

const (
	cooldown = 3 * time.Second
	refresh  = 5 * time.Minute
)

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestFirstTokensAfterARotationShareAFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := newKey("old"), newKey("next")
		w := newWeb(old)
		v := w.verifier(t)
		w.handle(keysURL, func(out http.ResponseWriter, _ *http.Request) {
			time.Sleep(time.Second)
			fmt.Fprint(out, setOf(jwk(old, nil), jwk(next, nil)))
		})
		var all sync.WaitGroup
		for range 50 {
			token := sign(t, next)
			all.Go(func() { expect(t, v, token, "") })
		}
		synctest.Wait()
		if waited := timed(func() { expect(t, v, sign(t, old), "") }); waited > 0 {
			t.Errorf("a known key waited %s for the fetch", waited)
		}
		if waited := timed(all.Wait); waited != time.Second || w.count(keysURL) != 2 {
			t.Errorf("waited %s, with %d fetches in all", waited, w.count(keysURL))
		}
	})
}

func TestJunkNeitherFloodsNorStarves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next, stranger := newKey("old"), newKey("next"), newKey("")
		w := newWeb(old)
		v := w.verifier(t)
		var junk sync.WaitGroup
		for i := range 300 {
			// Some of it guesses the next id.
			token := sign(t, stranger.WithID([]string{fmt.Sprint(i), "next"}[i%2]))
			junk.Go(func() {
				time.Sleep(time.Duration(i) * 100 * time.Millisecond)
				expect(t, v, token, authn.ErrTokenInvalid)
			})
		}
		sleep(5*cooldown + time.Millisecond)
		w.publish(keysURL, old, next)
		if waited := timed(func() { expect(t, v, sign(t, next), "") }); waited > cooldown {
			t.Errorf("the real token waited %s", waited)
		}
		junk.Wait()
		if got := w.count(keysURL); got > 12 {
			t.Errorf("30 seconds of junk caused %d fetches", got)
		}
	})
}

func TestAFetchThatBeganEarlierDoesNotRefuseANewKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := newKey("old"), newKey("next")
		w := newWeb(old)
		v := w.verifier(t)
		w.handle(keysURL, func(out http.ResponseWriter, _ *http.Request) {
			time.Sleep(time.Second)
			fmt.Fprint(out, setOf(jwk(old, nil)))
		})
		go expect(t, v, sign(t, newKey("junk")), authn.ErrTokenInvalid)
		synctest.Wait()
		w.publish(keysURL, next)
		expect(t, v, sign(t, next), "")
	})
}

func TestWaitingIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWeb(newKey("old"))
		v := w.verifier(t, jwks.WithMaxWaiting(1))
		w.handle(keysURL, hang)
		junk := sign(t, newKey("junk"))
		ctx, cancel := context.WithCancel(t.Context())
		var left error
		go func() { _, left = v.Authenticate(ctx, authn.Credentials{Access: junk}) }()
		synctest.Wait()
		if waited := timed(func() { expect(t, v, junk, authn.ErrUnavailable) }); waited > 0 {
			t.Errorf("past the limit, a request waited %s", waited)
		}
		cancel()
		if synctest.Wait(); !errors.Is(left, context.Canceled) {
			t.Errorf("a cancelled request got %v", left)
		}
		if waited := timed(func() { expect(t, v, junk, authn.ErrUnavailable) }); waited == 0 || waited > cooldown+5*time.Second {
			t.Errorf("with the provider hung, a request waited %s", waited)
		}
	})
}

func TestRefreshKeepsUnchangedKeysAndDropsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		kept, removed, replaced := newKey("kept"), newKey("removed"), newKey("replaced")
		w := newWeb(kept, removed, replaced)
		v := w.verifier(t)
		tokens := []string{sign(t, kept), sign(t, removed), sign(t, replaced)}
		for _, token := range tokens {
			expect(t, v, token, "")
		}
		principal := func() *authn.Principal {
			return must(v.Authenticate(t.Context(), authn.Credentials{Access: tokens[0]})).Principal
		}
		cached := principal()

		w.serve(keysURL, setOf(jwk(newKey("replaced"), nil), jwk(kept, map[string]any{"x5t": "cosmetic"})))
		sleep(refresh)
		if principal() != cached {
			t.Error("the refresh emptied the verifier's cache")
		}
		if waited := timed(func() {
			for range 3 {
				expect(t, v, tokens[1], authn.ErrTokenInvalid)
				expect(t, v, tokens[2], authn.ErrTokenInvalid)
			}
		}); waited > 0 {
			t.Errorf("tokens of removed keys waited %s", waited)
		}

		sleep(2 * cooldown)
		w.publish(keysURL, kept, removed)
		_, _ = v.Authenticate(t.Context(), authn.Credentials{Access: tokens[1]}) // it asks for a fetch, and does not wait
		sleep(cooldown)
		expect(t, v, tokens[1], "")
	})
}

func TestOutageKeepsTheLastGoodKeys(t *testing.T) {
	for name, outage := range map[string]http.HandlerFunc{
		"hung":       hang,
		"404":        http.NotFound,
		"login page": func(out http.ResponseWriter, _ *http.Request) { fmt.Fprint(out, "<html>") },
		"other JSON": func(out http.ResponseWriter, _ *http.Request) { fmt.Fprint(out, `{"error":"later"}`) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				old, next := newKey("old"), newKey("next")
				w := newWeb(old)
				patient, strict := w.verifier(t), w.verifier(t, jwks.WithMaxStale(time.Hour))
				w.handle(keysURL, outage)
				w.handle(discovery, outage)
				sleep(50 * time.Minute)
				expect(t, strict, sign(t, old), "")
				sleep(20 * time.Minute)
				expect(t, strict, sign(t, old), authn.ErrUnavailable)
				expect(t, patient, sign(t, old), "")
				expect(t, patient, sign(t, next), authn.ErrUnavailable)
				if got := w.count(keysURL); got > 60 || !w.logged("level=WARN") || !w.logged("level=ERROR") {
					t.Errorf("%d fetches; log:\n%s", got, &w.log)
				}

				w.publish(keysURL, next) // discovery is still down
				sleep(refresh + time.Minute)
				expect(t, patient, sign(t, old), authn.ErrTokenInvalid)
				expect(t, strict, sign(t, next), "")
			})
		})
	}
}

func TestAnEmptySetWithdrawsEveryKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := newKey("only")
		w := newWeb(key)
		v, token := w.verifier(t), sign(t, key)
		expect(t, v, token, "")
		w.publish(keysURL)
		sleep(refresh)
		expect(t, v, token, authn.ErrUnavailable)
		w.publish(keysURL, key)
		expect(t, v, token, "")
	})
}

func TestLazyStartAndClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := newKey("k")
		w := newWeb()
		w.handle(keysURL, http.NotFound)
		source := must(jwks.NewSource(t.Context(), keysURL, w.options(jwks.WithLazyStart())...))
		v, token := must(authn.NewVerifier(source, authn.WithAudience(audience))), sign(t, key)
		expect(t, v, token, authn.ErrUnavailable)
		w.publish(keysURL, key)
		expect(t, v, token, "")
		source.Close()
		source.Close()
		expect(t, v, token, authn.ErrUnavailable)
	})
}

func TestTheConstructorsContextDoesNotStopTheRefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWeb(newKey("old"))
		ctx, cancel := context.WithCancel(t.Context())
		source := must(jwks.NewSource(ctx, keysURL, w.options(jwks.WithRefreshInterval(time.Minute))...))
		defer source.Close()
		cancel()
		w.publish(keysURL, newKey("next"))
		sleep(time.Minute)
		if keys := must(source.Keys(t.Context(), "")); len(keys) != 1 || keys[0].ID() != "next" {
			t.Errorf("keys: %v", keys)
		}
	})
}

func TestKeysAndTokensWithNoID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := newKey("")
		for _, ids := range [][2]string{{"", ""}, {"", "named"}, {"named", ""}} {
			w := newWeb(key.WithID(ids[0]))
			expect(t, w.verifier(t), sign(t, key.WithID(ids[1])), "")
			if sleep(time.Minute); w.count(keysURL) != 1 {
				t.Errorf("key and token ids %q: %d fetches", ids, w.count(keysURL))
			}
		}
	})
}

func TestDiscoveryFollowsAMovedKeySet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, next := newWeb(newKey("old")), newKey("next")
		v := w.verifier(t)
		w.publish(issuer+"/moved", next)
		w.serve(discovery, fmt.Sprintf(`{"issuer":%q,"jwks_uri":"%[1]s/moved"}`, issuer))
		sleep(refresh)
		expect(t, v, sign(t, next), "")
	})
}

func TestAKeyWithNoIDBesideNamedOnesHoldsNoRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unnamed, next := newKey(""), newKey("next")
		w := newWeb(unnamed, newKey("named"))
		v := w.verifier(t)
		w.publish(keysURL, unnamed, next)
		for range 3 {
			if waited := timed(func() { expect(t, v, sign(t, unnamed.WithID("unlisted")), "") }); waited > 0 {
				t.Errorf("waited %s", waited)
			}
			synctest.Wait()
		}
		expect(t, v, sign(t, next), "") // the unlisted id caused a fetch all the same
	})
}
