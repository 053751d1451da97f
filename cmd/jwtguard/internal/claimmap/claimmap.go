// Package claimmap says where an app's tokens keep the subject, roles, scopes and permissions.
package claimmap

import (
	"github.com/jwtguard/jwtguard/internal/claims"
	"github.com/jwtguard/jwtguard/internal/rule"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Map mirrors the authn options that locate claims. The zero Map is authn's default.
type Map struct {
	Subject, Roles, Scopes, Permissions []claims.Path

	RolePrefix  string
	JSONSubject bool
}

// Principal reads claims as the app's verifier would.
func (m Map) Principal(claimsJSON []byte) (*authn.Principal, error) {
	options := []authn.Option{authn.WithRolePrefix(m.RolePrefix)}
	add := func(option func(...string) authn.Option, paths []claims.Path) {
		for _, path := range paths {
			options = append(options, option(path.String()))
		}
	}
	add(authn.WithSubjectClaim, m.Subject)
	add(authn.WithRolesClaim, m.Roles)
	add(authn.WithScopesClaim, m.Scopes)
	add(authn.WithPermissionsClaim, m.Permissions)
	if m.JSONSubject {
		options = append(options, authn.WithJSONSubject())
	}
	return authn.NewPrincipal(claimsJSON, options...)
}

// Paths returns the claims that a term reads.
func (m Map) Paths(term *rule.Expr) []claims.Path {
	switch term.Kind {
	case rule.Role:
		return m.orDefault(m.Roles, []claims.Path{{"role"}, {"roles"}}, "role", "roles")
	case rule.Scope:
		return m.orDefault(m.Scopes, []claims.Path{{"scope"}, {"scp"}})
	case rule.Perm:
		return m.orDefault(m.Permissions, []claims.Path{{"permissions"}}, "permissions")
	case rule.Owner:
		return m.orDefault(m.Subject, []claims.Path{{"sub"}}, "id")
	case rule.Fresh:
		return []claims.Path{{"auth_time"}}
	case rule.Claim, rule.ClaimParam:
		return []claims.Path{term.Path}
	}
	return nil
}

func (m Map) orDefault(given, defaults []claims.Path, inSubject ...string) []claims.Path {
	if len(given) > 0 {
		return given
	}
	if m.JSONSubject {
		for _, name := range inSubject {
			defaults = append(defaults, claims.Path{"sub", name})
		}
	}
	return defaults
}
