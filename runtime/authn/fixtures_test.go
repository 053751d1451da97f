package authn_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

const (
	plainHeader = `{"alg":"HS256","typ":"JWT"}`
	// epoch is the tests' present, and live an expiry an hour after it.
	epoch = 1_800_000_000
	live  = `"exp":1800003600`
)

var (
	secret  = []byte("0123456789abcdef0123456789abcdef")
	atEpoch = authn.WithClock(func() time.Time { return time.Unix(epoch, 0) })
)

func segment(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

// seal signs any text, so that tests can present what no JWT library would write.
func seal(input string) string {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(input))
	return input + "." + segment(string(mac.Sum(nil)))
}

func craft(header, payload string) string { return seal(segment(header) + "." + segment(payload)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newVerifier(options ...authn.Option) *authn.Verifier {
	return must(authn.NewVerifier(authn.HS256(secret), append([]authn.Option{atEpoch}, options...)...))
}

func sign(t *testing.T, keys authn.KeySource, claims authn.Claims, options ...authn.Option) string {
	t.Helper()
	return must(must(authn.NewSigner(keys, options...)).Sign(t.Context(), claims))
}

func wantCode(t *testing.T, err error, want authn.Code) {
	t.Helper()
	if authn.CodeOf(err) != want || want != "" && !errors.Is(err, want) {
		t.Errorf("got %v, want code %q", err, want)
	}
}

func wantText(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one that says %q", err, want)
	}
}
