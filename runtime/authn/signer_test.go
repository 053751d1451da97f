package authn_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

func TestIssuedClaims(t *testing.T) {
	signer := must(authn.NewSigner(authn.HS256(secret), atEpoch, authn.WithIssuer("id"), authn.WithAudience("api")))
	claims := authn.Claims{
		Subject: "7", Roles: []string{"组长"}, Scopes: []string{"a", "b"}, Permissions: []string{"p"},
		SessionID: "s", AuthTime: time.Unix(epoch-5, 0), Custom: map[string]any{"grade": "vip"},
	}
	seen := map[string]bool{}
	for range 2 {
		got := jwt.MapClaims{}
		must(jwt.ParseWithClaims(must(signer.Sign(t.Context(), claims)), got, func(*jwt.Token) (any, error) { return secret, nil }, jwt.WithoutClaimsValidation()))
		id, _ := got["jti"].(string)
		if len(id) < 26 || seen[id] {
			t.Errorf("jti %q is short or repeated", id)
		}
		seen[id] = true
		want := jwt.MapClaims{
			"iss": "id", "aud": "api", "sub": "7", "roles": []any{"组长"}, "scope": "a b", "permissions": []any{"p"}, "sid": "s", "grade": "vip",
			"iat": float64(epoch), "exp": float64(epoch + 1800), "auth_time": float64(epoch - 5), "jti": id,
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %v\nwant %v", got, want)
		}
	}
}

func TestLifetime(t *testing.T) {
	for want, token := range map[int64]string{
		epoch + 60: sign(t, authn.HS256(secret), authn.Claims{}, atEpoch, authn.WithTTL(time.Minute)),
		epoch + 5:  sign(t, authn.HS256(secret), authn.Claims{ExpiresAt: time.Unix(epoch+5, 0)}, atEpoch),
	} {
		if got := must(newVerifier().Verify(t.Context(), token)).ExpiresAt().Unix(); got != want {
			t.Errorf("expires at %d, want %d", got, want)
		}
	}
}

func TestClaimsThatCannotBeSigned(t *testing.T) {
	signer := must(authn.NewSigner(authn.HS256(secret)))
	for want, claims := range map[string]authn.Claims{
		`"exp" would replace`: {Custom: map[string]any{"exp": 1}},
		`"sub" would replace`: {Subject: "1", Custom: map[string]any{"sub": 2}},
		"read as several":     {Scopes: []string{"read admin"}},
		"not UTF-8":           {Subject: "\xff"},
		"unsupported type":    {Custom: map[string]any{"f": func() {}}},
		"past the limit":      {Subject: strings.Repeat("x", 1<<16)},
	} {
		_, err := signer.Sign(t.Context(), claims)
		wantText(t, err, want)
	}
}
