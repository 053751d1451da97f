package explain

import (
	"errors"
	"fmt"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/claimmap"
	"github.com/jwtguard/jwtguard/internal/claims"
	"github.com/jwtguard/jwtguard/internal/textfile"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Caller is who sends the request. The zero Caller is a guest.
type Caller struct {
	principal *authn.Principal
	isToken   bool  // the claims came from a token
	fault     error // why no verifier would accept these claims
	paths     claimmap.Map
}

// maxDepth only bounds the first look at the input; authn applies its own limit.
const maxDepth = 1000

// ReadCaller reads a token, an Authorization header, a login's JSON answer, or
// JSON claims. Blank input is a guest. Its errors never quote the input.
func ReadCaller(input []byte, paths claimmap.Map) (Caller, error) {
	decoded, err := textfile.Decode(input)
	if err != nil {
		return Caller{}, err
	}
	text := strings.TrimSpace(string(decoded))
	if text == "" {
		return Caller{}, nil
	}
	caller := Caller{paths: paths, isToken: true}
	if strings.HasPrefix(text, "{") {
		object, err := claims.ParseObject(text, maxDepth)
		if err != nil {
			return Caller{}, fmt.Errorf("the claims are %w; quote names and strings with double quotes", err)
		}
		if token := object.At(claims.Path{"access_token"}); token.IsString() {
			text, _ = token.Text()
		} else {
			caller.isToken = false
		}
	}
	if caller.isToken {
		if text, err = payload(text); err != nil {
			return Caller{}, err
		}
	}
	caller.principal, caller.fault = paths.Principal([]byte(text))
	return caller, nil
}

func payload(text string) (string, error) {
	// A mail or a terminal may have wrapped the token, and jq may have quoted it.
	words := strings.Fields(strings.Trim(text, `"'`))
	for len(words) > 1 && (strings.HasSuffix(words[0], ":") || strings.EqualFold(words[0], "bearer") || strings.EqualFold(words[0], "token")) {
		words = words[1:]
	}
	parts := strings.Split(strings.Join(words, ""), ".")
	if len(parts) != 3 {
		return "", errors.New(`it is neither a JWT of three dot-separated parts nor a JSON object; give an access token, or claims such as {"role":"admin"}`)
	}
	decoded, err := jwt.NewParser(jwt.WithPaddingAllowed()).DecodeSegment(parts[1])
	if err == nil {
		_, err = claims.ParseObject(string(decoded), maxDepth)
	}
	if err != nil {
		return "", errors.New("the token's payload is not a JSON object in base64url; copy the whole token again")
	}
	return string(decoded), nil
}
