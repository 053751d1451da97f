package jwks_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/jwks"
)

const (
	issuer    = "https://login.example.test"
	keysURL   = issuer + "/keys"
	discovery = issuer + "/.well-known/openid-configuration"
	audience  = "leaves"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var rsaKey = sync.OnceValue(func() *authn.Key { return must(authn.GenerateKey("RS256")) })

func newKey(id string) *authn.Key { return must(authn.GenerateKey("ES256")).WithID(id) }

// jwk returns the public JWK of key with members changed, or removed if nil.
func jwk(key *authn.Key, changes map[string]any) string {
	var members map[string]any
	if err := json.Unmarshal(must(key.Public().JWK()), &members); err != nil {
		panic(err)
	}
	for name, value := range changes {
		if members[name] = value; value == nil {
			delete(members, name)
		}
	}
	return string(must(json.Marshal(members)))
}

func setOf(members ...string) string { return `{"keys":[` + strings.Join(members, ",") + `]}` }

// web stands in for the network, so that no test of it opens a socket and synctest
// can move the time.
type web struct {
	mu       sync.Mutex
	pages    map[string]http.HandlerFunc
	requests []string
	log      bytes.Buffer
}

func newWeb(keys ...*authn.Key) *web {
	w := &web{pages: map[string]http.HandlerFunc{}}
	w.publish(keysURL, keys...)
	w.serve(discovery, fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer, keysURL))
	return w
}

func (w *web) handle(url string, handler http.HandlerFunc) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pages[url] = handler
}

func (w *web) serve(url, body string) {
	w.handle(url, func(out http.ResponseWriter, _ *http.Request) { fmt.Fprint(out, body) })
}

func (w *web) publish(url string, keys ...*authn.Key) {
	var members []string
	for _, key := range keys {
		members = append(members, jwk(key, nil))
	}
	w.serve(url, setOf(members...))
}

func (w *web) RoundTrip(r *http.Request) (*http.Response, error) {
	w.mu.Lock()
	w.requests = append(w.requests, r.URL.String())
	handler := w.pages[r.URL.String()]
	w.mu.Unlock()
	if handler == nil {
		handler = http.NotFound
	}
	recorder := httptest.NewRecorder()
	if handler(recorder, r); r.Context().Err() != nil {
		return nil, context.Cause(r.Context()) // as http.Transport does
	}
	return recorder.Result(), nil
}

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func (w *web) count(url string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(w.requests), func(u string) bool { return u != url }))
}

func (w *web) Write(record []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(record)
}

func (w *web) logged(text string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Contains(w.log.String(), text)
}

func (w *web) options(more ...jwks.Option) []jwks.Option {
	return append([]jwks.Option{jwks.WithHTTPClient(&http.Client{Transport: w}), jwks.WithLogger(slog.New(slog.NewTextHandler(w, nil)))}, more...)
}

func (w *web) verifierOf(t testing.TB, providers []jwks.Provider, more ...jwks.Option) *jwks.Verifier {
	t.Helper()
	v, err := jwks.NewVerifier(t.Context(), providers, w.options(more...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(v.Close)
	return v
}

func (w *web) verifier(t testing.TB, more ...jwks.Option) *jwks.Verifier {
	t.Helper()
	return w.verifierOf(t, []jwks.Provider{{Issuer: issuer, Audience: audience}}, more...)
}

func signAs(t testing.TB, key *authn.Key, issuer, audience string) string {
	signer := must(authn.NewSigner(key, authn.WithIssuer(issuer), authn.WithAudience(audience), authn.WithTTL(1000*time.Hour)))
	return must(signer.Sign(t.Context(), authn.Claims{Subject: "staff"}))
}

func sign(t testing.TB, key *authn.Key) string { return signAs(t, key, issuer, audience) }

func expect(t testing.TB, v authn.Authenticator, token string, want authn.Code) {
	t.Helper()
	if _, err := v.Authenticate(t.Context(), authn.Credentials{Access: token}); authn.CodeOf(err) != want {
		t.Errorf("got %v, want %q", err, want)
	}
}

func timed(do func()) time.Duration {
	start := time.Now()
	do()
	return time.Since(start)
}
