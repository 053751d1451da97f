package gateway

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/jwtguard/jwtguard/internal/recent"
	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// An assertion is a JWT of its own type, so no verifier takes it for an access
// token. Its sub, roles, scp and permissions are the caller's as the gateway read
// them, and "claims" holds the caller's whole token payload, whose iss, aud and
// exp would otherwise collide with the assertion's.
const (
	assertionType    = "jwtguard-assertion+jwt"
	assertionVersion = 1
	// maxAssertionBytes is net/http's limit on all of a request's headers together.
	maxAssertionBytes = http.DefaultMaxHeaderBytes
)

// none stands for an empty identity header in a forward-auth answer.
const none = "-"

// assertion is the identity headers of one caller. The zero value is a guest's.
type assertion struct {
	token, subject, roles string
	key                   *authn.Key
	signed                time.Time
}

func (a assertion) addTo(h http.Header) {
	for name, value := range map[string]string{wire.Assertion: a.token, wire.Subject: a.subject, wire.Roles: a.roles} {
		if value != "" {
			h[name] = []string{value}
		}
	}
}

type asserter struct {
	keys  authn.KeySource
	cfg   *config
	cache *recent.Cache[[sha256.Size]byte, assertion]
}

func newAsserter(keys authn.KeySource, cfg *config) (*asserter, error) {
	if _, err := authn.NewSigner(keys); err != nil {
		return nil, err
	}
	a := &asserter{keys: keys, cfg: cfg, cache: recent.New[[sha256.Size]byte, assertion](cfg.cacheBytes)}
	// This refuses a shared secret, with which any upstream could sign for the others.
	_, err := a.publicKeys(context.Background())
	return a, err
}

// assert vouches for p to the upstream that audience names. It reuses an assertion
// of the same content for half its life, so each has time left when it arrives.
func (a *asserter) assert(ctx context.Context, p *authn.Principal, audience string) (assertion, error) {
	keys, err := a.currentKeys(ctx)
	if err != nil {
		return assertion{}, err
	}
	claims := p.Claim().JSON()
	id, now := digest(p, claims, audience), a.cfg.now()
	if old, ok := a.cache.Get(id); ok && old.key == keys[0] && !now.Before(old.signed) && now.Sub(old.signed) < a.cfg.assertionTTL/2 {
		return old, nil
	}
	signer, err := authn.NewSigner(keys[0], authn.WithType(assertionType), authn.WithAudience(audience),
		authn.WithTTL(a.cfg.assertionTTL), authn.WithClock(a.cfg.now), authn.WithMaxTokenBytes(maxAssertionBytes))
	if err != nil {
		return assertion{}, err
	}
	custom := map[string]any{"ver": assertionVersion, "claims": claims}
	if scopes := p.Scopes(); len(scopes) > 0 {
		custom["scp"] = scopes // an array, since another issuer's scope may hold a space
	}
	made := assertion{subject: encodeNames(p.Subject()), roles: encodeNames(p.Roles()...), key: keys[0], signed: now.Round(0)}
	made.token, err = signer.Sign(ctx, authn.Claims{
		Subject: p.Subject(), Roles: p.Roles(), Permissions: p.Permissions(), SessionID: p.SessionID(), AuthTime: p.AuthTime(), Custom: custom,
	})
	if err != nil {
		return assertion{}, fmt.Errorf("signing the assertion: %w", err)
	}
	a.cache.Put(id, made, len(made.token)+len(made.subject)+len(made.roles))
	return made, nil
}

// digest covers all that an assertion says. Each part has its length first, so
// that no text can pose as two.
func digest(p *authn.Principal, claims []byte, audience string) [sha256.Size]byte {
	input := make([]byte, 0, 1024)
	for _, list := range [][]string{{audience, p.Subject()}, p.Roles(), p.Scopes(), p.Permissions()} {
		input = binary.AppendUvarint(input, uint64(len(list)))
		for _, text := range list {
			input = append(binary.AppendUvarint(input, uint64(len(text))), text...)
		}
	}
	return sha256.Sum256(append(input, claims...))
}

func (a *asserter) currentKeys(ctx context.Context) ([]*authn.Key, error) {
	keys, err := a.keys.Keys(ctx, "")
	if err == nil && len(keys) == 0 {
		err = errors.New("there are none")
	}
	if err != nil {
		return nil, fmt.Errorf("%w: getting the gateway's keys: %w", authn.ErrUnavailable, err)
	}
	return keys, nil
}

// publicKeys returns the JWKS document.
func (a *asserter) publicKeys(ctx context.Context) ([]byte, error) {
	keys, err := a.currentKeys(ctx)
	if err != nil {
		return nil, err
	}
	public := make([]json.RawMessage, len(keys))
	for i, key := range keys {
		if public[i], err = key.Public().JWK(); err != nil {
			return nil, err
		}
	}
	return mustJSON(map[string][]json.RawMessage{"keys": public}), nil
}

// encodeNames joins names with commas, each percent-encoded so that any URL
// decoder restores it. A name that is only a hyphen is encoded too, to differ from none.
func encodeNames(names ...string) string {
	var text strings.Builder
	for i, name := range names {
		if i > 0 {
			text.WriteByte(',')
		}
		for _, b := range []byte(name) {
			plain := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || strings.IndexByte("-._~@:/", b) >= 0
			if plain && name != none {
				text.WriteByte(b)
			} else {
				fmt.Fprintf(&text, "%%%02X", b)
			}
		}
	}
	return text.String()
}
