package jwks

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/jwtguard/jwtguard/internal/claims"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Provider describes an issuer whose tokens are accepted.
type Provider struct {
	// Issuer is the tokens' "iss", exactly.
	Issuer string
	// Audience is this service's name at the provider, which tokens must have in "aud".
	// authn.WithAudience in TokenOptions adds others.
	Audience string
	// AudienceClaim is the claim that holds Audience, for a provider that writes no "aud".
	AudienceClaim string
	// KeysURL is the key set. If it is empty, OpenID Connect discovery finds it from Issuer.
	KeysURL string
	// TokenOptions say where roles and the like are, and what else to require.
	TokenOptions []authn.Option

	// InsecureSkipIssuerCheck stands in for Issuer, and accepts whatever the keys have
	// signed. Where tenants share keys, as at Entra ID, that is every tenant's tokens.
	InsecureSkipIssuerCheck bool
	// InsecureSkipAudienceCheck stands in for Audience, so a token that the provider
	// gave to any other service works here too.
	InsecureSkipAudienceCheck bool
}

func (p Provider) tokenOptions() ([]authn.Option, error) {
	options := slices.Clone(p.TokenOptions)
	switch {
	case p.InsecureSkipIssuerCheck && (p.Issuer != "" || p.KeysURL == ""):
		return nil, errors.New("InsecureSkipIssuerCheck needs a KeysURL and no Issuer")
	case p.InsecureSkipIssuerCheck:
	case p.Issuer == "":
		return nil, errors.New(`the Issuer is empty; set it to the "iss" of the provider's tokens`)
	default:
		options = append(options, authn.WithIssuer(p.Issuer))
	}
	switch {
	case p.InsecureSkipAudienceCheck && p.Audience+p.AudienceClaim != "":
		return nil, errors.New("InsecureSkipAudienceCheck contradicts Audience and AudienceClaim; drop one")
	case p.InsecureSkipAudienceCheck:
		return append(options, authn.InsecureSkipAudienceCheck()), nil
	case p.Audience == "":
		return nil, errors.New("the Audience is empty; set it to this service's name at the provider, or tokens for other services would pass")
	case cmp.Or(p.AudienceClaim, "aud") != "aud":
		return append(options, authn.RequireClaim(p.AudienceClaim, p.Audience)), nil
	}
	return append(options, authn.WithAudience(p.Audience)), nil
}

// Verifier accepts the tokens of identity providers. It is an [authn.Authenticator],
// and safe for concurrent use.
type Verifier struct {
	// These run parallel to the providers.
	sources   []*Source
	verifiers []*authn.Verifier

	byIssuer map[string]int // "" is the provider that skips the check
	hints    *hints
}

// NewVerifier fetches each provider's keys and refreshes them until [Verifier.Close].
// ctx bounds only the first fetches, of which any failure is an error.
//
// A token is checked only with the keys and options of the provider that it names.
// Subjects and roles are not kept apart: list only providers trusted with them all.
func NewVerifier(ctx context.Context, providers []Provider, options ...Option) (*Verifier, error) {
	cfg, err := newConfig(options)
	if err != nil {
		return nil, err
	}
	if len(providers) == 0 || len(providers) > maxProviders {
		return nil, fmt.Errorf("jwks: there are %d providers; list from 1 to %d", len(providers), maxProviders)
	}
	fault := func(i int, err error) error {
		if err == nil {
			return nil
		}
		return fmt.Errorf("jwks: provider %d (%q): %w", i+1, providers[i].Issuer, err)
	}
	v := &Verifier{byIssuer: map[string]int{}, hints: newHints()}
	for i, provider := range providers {
		if err := v.add(cfg, provider); err != nil {
			return nil, fault(i, err)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(16)
	for i, source := range v.sources {
		group.Go(func() error { return fault(i, source.start(ctx)) })
	}
	if err := group.Wait(); err != nil {
		v.Close()
		return nil, err
	}
	return v, nil
}

func (v *Verifier) add(cfg *config, p Provider) error {
	options, err := p.tokenOptions()
	if err != nil {
		return err
	}
	if _, listed := v.byIssuer[p.Issuer]; listed {
		return errors.New("an earlier provider has the same Issuer; list it once, with authn.WithAudience for further audiences")
	}
	locate, where := keysAt, p.KeysURL
	if where == "" {
		locate, where = keysOf, p.Issuer
	}
	at, err := locate(cfg, where)
	if err != nil {
		return err
	}
	source := newSource(at)
	verifier, err := authn.NewVerifier(source, options...)
	if err != nil {
		return err
	}
	v.byIssuer[p.Issuer] = len(v.sources)
	v.sources, v.verifiers = append(v.sources, source), append(v.verifiers, verifier)
	return nil
}

// Close stops the refreshing. Requests get a 503 from then on.
func (v *Verifier) Close() {
	for _, source := range v.sources {
		source.Close()
	}
}

// Authenticate verifies the access token. One from an issuer that is not listed is
// [authn.ErrTokenInvalid], and causes no fetch.
func (v *Verifier) Authenticate(ctx context.Context, creds authn.Credentials) (authn.Result, error) {
	if i, ok := v.hints.get(creds.Access); ok {
		return v.verifiers[i].Authenticate(ctx, creds)
	}
	i, err := v.providerOf(creds.Access)
	if err != nil {
		return authn.Result{}, err
	}
	result, err := v.verifiers[i].Authenticate(ctx, creds)
	if err == nil {
		v.hints.put(creds.Access, i)
	}
	return result, err
}

// providerOf reads "iss" before the signature is checked. That only picks the
// verifier, which checks "iss" again.
func (v *Verifier) providerOf(token string) (int, error) {
	_, rest, _ := strings.Cut(token, ".")
	segment, _, isJWT := strings.Cut(rest, ".")
	if !isJWT {
		return 0, nil // any verifier says what is wrong with it
	}
	payload, _ := base64.RawURLEncoding.DecodeString(segment)
	object, _ := claims.ParseObject(string(payload), 10000)
	issuer, _ := object.At(claims.Path{"iss"}).Text()
	for _, name := range []string{issuer, ""} {
		if i, ok := v.byIssuer[name]; ok {
			return i, nil
		}
	}
	return 0, fmt.Errorf("%w: its issuer is %.200q, and no provider has exactly that Issuer", authn.ErrTokenInvalid, issuer)
}
