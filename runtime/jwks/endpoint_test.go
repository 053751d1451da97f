package jwks_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/jwks"
)

func TestStartUpFaults(t *testing.T) {
	const plain, local = "http://login.example.test/keys", "http://127.0.0.1:1/keys"
	key := newKey("k")
	body := func(url, text string) func(*web) { return func(w *web) { w.serve(url, text) } }
	redirect := func(to string) func(*web) {
		return func(w *web) { w.handle(keysURL, http.RedirectHandler(to, http.StatusFound).ServeHTTP) }
	}
	naming := func(url string) func(*web) {
		return body(discovery, fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer, url))
	}
	for name, tc := range map[string]struct {
		keysURL string
		arrange func(*web)
		option  jwks.Option
		want    string // "" if it starts
	}{
		"plain http":               {keysURL: plain, want: "InsecureAllowHTTP"},
		"plain http, allowed":      {keysURL: plain, option: jwks.InsecureAllowHTTP()},
		"plain http on loopback":   {keysURL: local},
		"redirect":                 {arrange: redirect(issuer + "/moved")},
		"redirect to http":         {arrange: redirect(plain), want: "plain http"},
		"redirect to loopback":     {arrange: redirect(local), want: "plain http"},
		"redirect loop":            {arrange: redirect(keysURL), want: "redirects"},
		"jwks_uri is http":         {arrange: naming(plain), want: "plain http"},
		"jwks_uri is loopback":     {arrange: naming(local), want: "plain http"},
		"jwks_uri is missing":      {arrange: naming(""), want: "set KeysURL"},
		"another issuer":           {arrange: body(discovery, `{"issuer":"`+issuer+`/"}`), want: "final slash"},
		"relative URL":             {keysURL: "login.example.test/keys", want: "absolute"},
		"malformed URL":            {keysURL: "https://user:hunter2@%zz", want: "malformed"},
		"404, secrets in the URL":  {keysURL: "https://user:hunter2@login.example.test/k?key=hunter2", want: "404"},
		"discovery as the key set": {keysURL: discovery, want: "is a discovery document"},
		"hung":                     {arrange: func(w *web) { w.handle(keysURL, hang) }, want: "WithTimeout"},
		"not JSON":                 {arrange: body(keysURL, "<html>"), want: "JSON"},
		"null":                     {arrange: body(keysURL, "null"), want: `no "keys"`},
		"no usable key":            {arrange: body(keysURL, setOf(`{"kty":"oct","k":"AA"}`)), want: "anyone could sign"},
		"byte-order mark":          {arrange: body(keysURL, "\uFEFF"+setOf(jwk(key, nil)))},
		"too large":                {arrange: body(keysURL, setOf(jwk(key, nil))+strings.Repeat(" ", 1<<20)), want: "WithMaxBytes"},
		"large, allowed":           {arrange: body(keysURL, setOf(jwk(key, nil))+strings.Repeat(" ", 1<<20)), option: jwks.WithMaxBytes(2 << 20)},
		"bad cooldown":             {option: jwks.WithCooldown(0), want: "WithCooldown"},
		"bad timeout":              {option: jwks.WithTimeout(-1), want: "WithTimeout"},
		"bad algorithm":            {option: jwks.WithRSAAlgorithm("HS256"), want: "write RS256"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWeb(key)
				for _, url := range []string{plain, local, issuer + "/moved"} {
					w.publish(url, key)
				}
				if tc.arrange != nil {
					tc.arrange(w)
				}
				options := w.options()
				if tc.option != nil {
					options = append(options, tc.option)
				}
				v, err := jwks.NewVerifier(t.Context(), []jwks.Provider{{Issuer: issuer, Audience: audience, KeysURL: tc.keysURL}}, options...)
				if err == nil {
					defer v.Close()
					expect(t, v, sign(t, key), "")
				}
				if text := fmt.Sprint(err); (err == nil) != (tc.want == "") || !strings.Contains(text, tc.want) || strings.Contains(text, "hunter2") {
					t.Errorf("got %v, want %q", err, tc.want)
				}
				if err != nil && w.count(plain)+w.count(local) > 0 {
					t.Error("a refused URL was fetched")
				}
			})
		})
	}
}

func TestUnusableKeysAreSkipped(t *testing.T) {
	good, leaked := newKey("good"), newKey("leaked")
	weak := authn.RS256(x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 1024)))).WithID("weak")
	w := newWeb()
	w.serve(keysURL, setOf(
		`null`, `"text"`, `{"kty":"future"}`, `{"kty":"EC","crv":"P-256","x":"!","y":"!"}`,
		string(must(authn.HS256([]byte(strings.Repeat("s", 32))).WithID("secret").JWK())),
		string(must(leaked.JWK())),
		jwk(newKey("enc"), map[string]any{"use": "enc"}),
		jwk(rsaKey().WithID("enc, no alg"), map[string]any{"use": "enc", "alg": nil}),
		jwk(newKey("none"), map[string]any{"alg": "none"}),
		jwk(weak, nil), jwk(good, nil), jwk(good, nil)))
	source := must(jwks.NewSource(t.Context(), keysURL, w.options()...))
	defer source.Close()
	if keys := must(source.Keys(t.Context(), "")); len(keys) != 1 || keys[0].ID() != "good" || !w.logged("1024 bits") {
		t.Errorf("keys: %v; log:\n%s", keys, &w.log)
	}
}

func TestRSAKeysWithNoAlgorithm(t *testing.T) {
	der := x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 2048)))
	rs, ps := authn.RS256(der).WithID("k"), authn.PS256(der).WithID("k")
	w := newWeb()
	w.serve(keysURL, setOf(jwk(rs, map[string]any{"alg": nil})))
	usual, chosen := w.verifier(t), w.verifier(t, jwks.WithRSAAlgorithm("PS256"))
	expect(t, usual, sign(t, rs), "")
	expect(t, usual, sign(t, ps), authn.ErrTokenInvalid)
	expect(t, chosen, sign(t, ps), "")
	expect(t, chosen, sign(t, rs), authn.ErrTokenInvalid)
}
