package authn_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

type vector struct {
	Token  string          `json:"token"`
	JWK    json.RawMessage `json:"jwk"`
	Secret string          `json:"secret"`
	KeyHex string          `json:"key_hex"`
}

func readVectors(t *testing.T, name string) []vector {
	folder := os.Getenv("JWTGUARD_VECTORS")
	if folder == "" {
		t.Skipf("JWTGUARD_VECTORS does not name a folder with %s", name)
	}
	var file struct {
		Vectors []vector `json:"vectors"`
	}
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(folder, name))), &file); err != nil || len(file.Vectors) == 0 {
		t.Fatalf("%s has no vectors: %v", name, err)
	}
	return file.Vectors
}

func at(seconds int64) authn.Option {
	return authn.WithClock(func() time.Time { return time.Unix(seconds, 0) })
}

func TestRFC7515Vectors(t *testing.T) {
	for _, v := range readVectors(t, "rfc7515.json") {
		key := must(authn.ParseKey(v.JWK))
		p := must(must(authn.NewVerifier(key, at(1300819000), authn.WithIssuer("joe"))).Verify(t.Context(), v.Token))
		if !p.Claim("http://example.com/is_root").Has("true") {
			t.Errorf("%v: claims %s", key, p.Claim().JSON())
		}
		_, err := must(authn.NewVerifier(key)).Verify(t.Context(), v.Token)
		wantCode(t, err, authn.ErrTokenExpired)
	}
}

func TestJJWTVectors(t *testing.T) {
	for _, v := range readVectors(t, "jjwt091.json") {
		derived := authn.JJWTSecret(v.Secret)
		if got := hex.EncodeToString(derived); got != v.KeyHex {
			t.Errorf("%q gives the key %s, want %s", v.Secret, got, v.KeyHex)
		}
		verifier := must(authn.NewVerifier(authn.HS256(derived).InsecureAllowWeak(), at(1668773000), authn.WithSubjectClaim("username")))
		if p := must(verifier.Verify(t.Context(), v.Token)); p.Subject() == "" || !p.HasRole("leader") {
			t.Errorf("%q: %s", v.Secret, summary(p))
		}
	}
}

func TestJJWTSecret(t *testing.T) {
	for text, want := range map[string]string{"wwwww": "c30c30", "my-secret_key!": "9b2b1e72b7ad", "YQ==YQ==": "6161", "abc": ""} {
		if got := hex.EncodeToString(authn.JJWTSecret(text)); got != want {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}
