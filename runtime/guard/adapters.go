package guard

import (
	"context"
	"errors"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

// PrincipalHandler adapts a handler that takes the caller, which is nil for a guest.
func PrincipalHandler(handle func(*gin.Context, *authn.Principal)) gin.HandlerFunc {
	return func(c *gin.Context) { handle(c, From(c)) }
}

// ClaimsHandler adapts a handler that takes the app's own claims struct, decoded
// afresh for each request as by authn.ClaimsAs. A guest's is nil. A token whose
// claims do not fit T is refused as invalid.
func ClaimsHandler[T any](handle func(*gin.Context, *T)) gin.HandlerFunc {
	return func(c *gin.Context) {
		found := callerOf(c)
		if found == nil {
			handle(c, nil)
			return
		}
		claims, err := authn.ClaimsAs[T](found.principal)
		if err != nil {
			found.guard.Refuse(c, err)
			return
		}
		handle(c, claims)
	}
}

// If is the rule term if=name: it holds when decide says so. An error from decide
// refuses the request with the authn.Code that it wraps, or else with a 503.
func If(name string, decide func(*gin.Context, *authn.Principal) (bool, error)) policy.Rule {
	if decide == nil {
		return policy.If(name, nil)
	}
	return policy.If(name, func(ctx context.Context, p *authn.Principal) (bool, error) {
		c, ok := ctx.Value(gin.ContextKey).(*gin.Context)
		if !ok {
			return false, errors.New("it needs a *gin.Context; pass one to Check")
		}
		return decide(c, p)
	})
}
