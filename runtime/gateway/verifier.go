package gateway

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Verifier is the authenticator of a service behind a gateway. It accepts only
// the gateway's assertion, so a request that bypasses the gateway gets a 401
// whatever token it has. It is safe for concurrent use.
type Verifier struct {
	verifier *authn.Verifier
}

// anyDepth lifts the limit on nesting, which the gateway's authenticator has applied.
var anyDepth = authn.WithMaxClaimDepth(10000)

// NewVerifier returns a verifier of the assertions that a gateway signs for the
// upstream with this prefix, such as "/" or "/hr". keys are the gateway's public
// keys, which it serves at /.well-known/jwks.json.
//
// Of the options, authn.WithLeeway, WithClock and WithCacheBytes apply, and
// authn.WithAudience names further prefixes of the same service.
func NewVerifier(keys authn.KeySource, prefix string, options ...authn.Option) (*Verifier, error) {
	audience, err := cleanPrefix(prefix)
	if err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	verifier, err := authn.NewVerifier(keys, slices.Concat(
		[]authn.Option{authn.WithMaxTokenBytes(maxAssertionBytes), anyDepth},
		options,
		[]authn.Option{authn.WithType(assertionType), authn.WithAudience(audience)})...)
	if err != nil {
		return nil, err
	}
	return &Verifier{verifier: verifier}, nil
}

var errNoAssertion = fmt.Errorf("%w: the request has no X-Auth-Assertion; it is a guest's, or it did not come through a verifying gateway, "+
	"or the gateway's manifest has the route as public", authn.ErrTokenMissing)

// Authenticate returns the caller just as the gateway saw them, with every claim of their token.
func (v *Verifier) Authenticate(ctx context.Context, creds authn.Credentials) (authn.Result, error) {
	if creds.Assertion == "" || creds.Assertion == none {
		return authn.Result{}, errNoAssertion
	}
	asserted, err := v.verifier.Verify(ctx, creds.Assertion)
	if err != nil {
		return authn.Result{}, fmt.Errorf("the gateway's assertion: %w", err)
	}
	caller, err := callerOf(asserted)
	return authn.Result{Principal: caller}, err
}

func callerOf(asserted *authn.Principal) (*authn.Principal, error) {
	if version, _ := asserted.Claim("ver").Int64(); version != assertionVersion {
		return nil, fmt.Errorf("%w: the gateway's assertion has version %d, and this service reads version %d; upgrade its jwtguard",
			authn.ErrUnavailable, version, assertionVersion)
	}
	claims := asserted.Claim("claims").JSON()
	caller, err := authn.NewPrincipal(claims, anyDepth)
	if err != nil || sameIdentity(caller, asserted) {
		return caller, err
	}
	// The gateway found the subject or the roles elsewhere than in the default claims.
	// Its reading goes in under a name of our own, last, where it outranks a namesake.
	identity := mustJSON(map[string][]string{"roles": asserted.Roles(), "scp": asserted.Scopes(), "permissions": asserted.Permissions()})
	members := bytes.TrimSuffix(claims, []byte("}"))
	if len(members) > len("{") {
		members = append(members, ',')
	}
	claims = fmt.Appendf(members, `"jwtguard":{"sub":%s,%s}`, mustJSON(asserted.Subject()), identity[1:])
	return authn.NewPrincipal(claims, anyDepth, authn.WithSubjectClaim("jwtguard.sub"), authn.WithRolesClaim("jwtguard.roles"),
		authn.WithScopesClaim("jwtguard.scp"), authn.WithPermissionsClaim("jwtguard.permissions"))
}

func sameIdentity(a, b *authn.Principal) bool {
	return a.Subject() == b.Subject() && slices.Equal(a.Roles(), b.Roles()) &&
		slices.Equal(a.Scopes(), b.Scopes()) && slices.Equal(a.Permissions(), b.Permissions())
}
